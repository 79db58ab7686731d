"""What people look at: the side-by-side picture, figures and HTML pages."""
