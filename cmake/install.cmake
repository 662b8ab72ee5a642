# SPDX-License-Identifier: GPL-3.0-or-later
# What an install holds, for `cmake --install`, the wheel and the Debian package alike.
include(GNUInstallDirs)

set(KALMANPMU_PYTHON_DIR "" CACHE STRING "Where the Python packages go; empty asks the interpreter")
set(packages "${KALMANPMU_PYTHON_DIR}")
set(share "${CMAKE_INSTALL_DATADIR}")
if(SKBUILD)
    set(packages .)
    set(share "${SKBUILD_DATA_DIR}/share")
elseif(NOT packages)
    execute_process(
        COMMAND "${Python3_EXECUTABLE}" "${CMAKE_CURRENT_LIST_DIR}/site_packages.py"
            "${CMAKE_INSTALL_PREFIX}"
        OUTPUT_VARIABLE packages OUTPUT_STRIP_TRAILING_WHITESPACE)
endif()

# python/gnuradio has no __init__.py: one would hide GNU Radio itself.
install(DIRECTORY python/kalmanpmu python/gnuradio DESTINATION "${packages}"
    PATTERN __pycache__ EXCLUDE PATTERN "*.so" EXCLUDE)
install(TARGETS _kernels LIBRARY DESTINATION "${packages}/kalmanpmu")
install(DIRECTORY grc/ DESTINATION "${share}/gnuradio/grc/blocks" FILES_MATCHING PATTERN "*.yml")
install(DIRECTORY examples/ DESTINATION "${share}/gnuradio/examples/kalmanpmu"
    FILES_MATCHING PATTERN "*.grc" PATTERN "*.yaml" PATTERN __pycache__ EXCLUDE)
if(SKBUILD)
    return()  # pip writes the command
endif()

get_filename_component(full_packages "${packages}" ABSOLUTE BASE_DIR "${CMAKE_INSTALL_PREFIX}")
message(STATUS "Python packages go to ${full_packages}")
# A user cannot save bytecode under a system prefix, so every start would compile it again. A staged
# install, as for a package, goes to another place, and its own tools do this.
install(CODE "if(NOT DEFINED ENV{DESTDIR} AND CMAKE_INSTALL_PREFIX STREQUAL [[${CMAKE_INSTALL_PREFIX}]])
    execute_process(COMMAND [[${Python3_EXECUTABLE}]] -m compileall -q [[${full_packages}/kalmanpmu]])
endif()")
file(RELATIVE_PATH bin_to_packages "${CMAKE_INSTALL_FULL_BINDIR}" "${full_packages}")
configure_file(cmake/gr-kalmanpmu.in bin/gr-kalmanpmu @ONLY)
install(PROGRAMS "${PROJECT_BINARY_DIR}/bin/gr-kalmanpmu" TYPE BIN)
install(DIRECTORY docs TYPE DOC)
install(FILES README.md TYPE DOC)
install(FILES LICENSE TYPE DOC RENAME copyright)

add_custom_target(uninstall COMMAND "${CMAKE_COMMAND}" -P "${CMAKE_CURRENT_LIST_DIR}/uninstall.cmake")
include(packaging/station.cmake)
include(packaging/debian.cmake)
