from fgbg.io.remuxer import Packet

__all__ = ["Packet"]
