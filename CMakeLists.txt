cmake_minimum_required(VERSION 3.20.6...3.28 FATAL_ERROR)

project(AutoVOISeeding)

# The repository's address is kept in one place: scm_url of the Extensions Index entry.
file(READ "${CMAKE_CURRENT_SOURCE_DIR}/Resources/AutoVOISeeding.json" index_entry)
string(JSON repository GET "${index_entry}" scm_url)
if(NOT repository)
  message(WARNING "scm_url in Resources/AutoVOISeeding.json is empty. Set it before publishing: see docs/contributing.md.")
endif()
string(REGEX REPLACE "\\.git$" "" repository "${repository}")

set(EXTENSION_HOMEPAGE "${repository}")
set(EXTENSION_CONTRIBUTORS "AutoVOISeeding contributors")
set(EXTENSION_DESCRIPTION "White matter fibre bundles and named tracts from a diffusion MRI scan, with no hand-drawn ROIs.")
set(EXTENSION_ICONURL "${repository}/raw/main/Resources/AutoVOISeeding.png")
set(EXTENSION_SCREENSHOTURLS "${repository}/raw/main/Resources/Screenshots/tracts.png")
set(EXTENSION_DEPENDS SlicerDMRI)
# Without these two, the package would carry Slicer's own.
set(EXTENSION_LICENSE_FILE "${CMAKE_CURRENT_SOURCE_DIR}/LICENSE.txt")
set(EXTENSION_README_FILE "${CMAKE_CURRENT_SOURCE_DIR}/README.md")

find_package(Slicer REQUIRED)
include(${Slicer_USE_FILE})

add_subdirectory(AutoVOISeeding)
if(BUILD_TESTING)
  add_subdirectory(Testing)
endif()

include(${Slicer_EXTENSION_GENERATE_CONFIG})
include(${Slicer_EXTENSION_CPACK})
