# Stands in for the files that Slicer has an extension include.
