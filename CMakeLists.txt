cmake_minimum_required(VERSION 3.20.6...3.28 FATAL_ERROR)

project(AutoVOISeeding)

# tools/set_address.py writes these three. They are plain text, since the Extensions Index reads them without CMake.
set(EXTENSION_HOMEPAGE "")
set(EXTENSION_ICONURL "")
set(EXTENSION_SCREENSHOTURLS "")
if(NOT EXTENSION_HOMEPAGE)
  message(WARNING "The repository's address is not set. Run tools/set_address.py before publishing.")
endif()

set(EXTENSION_CONTRIBUTORS "AutoVOISeeding contributors")
set(EXTENSION_DESCRIPTION "White matter fibre bundles and named tracts from a diffusion MRI scan, with no hand-drawn ROIs.")
set(EXTENSION_DEPENDS SlicerDMRI)
# Without these two, the package would carry Slicer's own.
set(EXTENSION_LICENSE_FILE "${CMAKE_CURRENT_SOURCE_DIR}/LICENSE.txt")
set(EXTENSION_README_FILE "${CMAKE_CURRENT_SOURCE_DIR}/README.md")

find_package(Slicer REQUIRED)
include(${Slicer_USE_FILE})

add_subdirectory(AutoVOISeeding)
# CPack puts no licence into an archive by itself. It goes beside the notice that names it.
install(
  FILES LICENSE.txt
  DESTINATION "${Slicer_INSTALL_QTSCRIPTEDMODULES_LIB_DIR}/autovoi/tracts/atlas/builtin"
  COMPONENT RuntimeLibraries
  )
if(BUILD_TESTING)
  add_subdirectory(Testing)
endif()

include(${Slicer_EXTENSION_GENERATE_CONFIG})
include(${Slicer_EXTENSION_CPACK})
