cmake_minimum_required(VERSION 3.20.6...3.28 FATAL_ERROR)

project(PatchSynth)

# The empty values are for the publisher to fill in: see docs/publishing.md.
set(EXTENSION_HOMEPAGE "")
set(EXTENSION_CONTRIBUTORS "PatchSynth contributors")
set(EXTENSION_DESCRIPTION "Synthesizes missing MRI contrasts, maps abnormalities, fills lesions and segments scans from a database of atlases, without a GPU or downloaded weights. For research only.")
set(EXTENSION_ICONURL "")
set(EXTENSION_SCREENSHOTURLS "")
set(EXTENSION_DEPENDS "NA")

find_package(Slicer REQUIRED)
include(${Slicer_USE_FILE})

# The Python package is installed beside the modules.
file(GLOB_RECURSE PACKAGE_SCRIPTS RELATIVE ${PROJECT_SOURCE_DIR} CONFIGURE_DEPENDS patchsynth/*.py)
file(GLOB_RECURSE PACKAGE_RESOURCES RELATIVE ${PROJECT_SOURCE_DIR} CONFIGURE_DEPENDS patchsynth/*.tsv patchsynth/*.pyi)
slicerMacroBuildScriptedModule(NAME PatchSynthPackage SCRIPTS ${PACKAGE_SCRIPTS} RESOURCES ${PACKAGE_RESOURCES})

add_subdirectory(ModalitySynthesis)
add_subdirectory(LesionFilling)
add_subdirectory(JointFusion)

include(${Slicer_EXTENSION_GENERATE_CONFIG})
include(${Slicer_EXTENSION_CPACK})
