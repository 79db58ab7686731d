# The public names. Type checkers read this file, and so does lazy_loader at run time, which needs
# the imports to be relative.

from . import tensor as tensor
from .core.errors import FgbgError as FgbgError
from .core.errors import FgbgWarning as FgbgWarning
from .core.errors import InputError as InputError
from .core.errors import OptionError as OptionError
from .core.errors import OutputError as OutputError
from .pipeline.api import Separation as Separation
from .pipeline.api import separate as separate
from .pipeline.frame import Frame as Frame
from .pipeline.model import Model as Model
from .pipeline.model import load as load
from .pipeline.subtractor import Subtractor as Subtractor

__version__: str
