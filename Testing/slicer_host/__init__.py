"""A stand-in for the Slicer application: the real MRML scene of slicer-core, and PySide6 held to PythonQt's rules.

Start it with `Testing.slicer_host.application.start`, or use the ``host`` fixture in Testing/modules.
"""
