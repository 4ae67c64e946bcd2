"""Process models as data: a Petersen matrix in a TOML file, checked for conservation and compiled.

``reading.read_model`` gives a ``Model``, ``compiler.compiled`` its machine code, and ``calls`` lets a kernel run that.
``schema`` describes the file, and ``models/asm1.toml`` is an example.
"""
