# SPDX-License-Identifier: GPL-3.0-or-later
# The `package` target: a Debian package for the release that it is built on.
get_directory_property(CPACK_PACKAGE_VERSION DIRECTORY lib DEFINITION PROJECT_VERSION)
set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "gr-kalmanpmu developers" CACHE STRING "The package's Maintainer field")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "GNU Radio blocks that measure the power grid")
set(CPACK_DEBIAN_PACKAGE_DESCRIPTION
    "Kalman filters for synchrophasors, frequency and ROCOF, as GNU Radio blocks,
a Python array API, a C++ library and the gr-kalmanpmu command.")
set(CPACK_PACKAGING_INSTALL_PREFIX "${CMAKE_INSTALL_PREFIX}")
set(CPACK_STRIP_FILES ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION science)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA "${CMAKE_CURRENT_LIST_DIR}/postinst"
    "${CMAKE_CURRENT_LIST_DIR}/prerm" "${CMAKE_CURRENT_LIST_DIR}/postrm")

file(STRINGS dependencies.txt depends REGEX "^run +apt ")
list(TRANSFORM depends REPLACE "^run +apt +([^ ]+).*" "\\1")
# The extension loads only in the minor version of Python that it was built for.
math(EXPR next_minor "${Python3_VERSION_MINOR} + 1")
list(APPEND depends "python3 (>= 3.${Python3_VERSION_MINOR})" "python3 (<< 3.${next_minor})")
list(JOIN depends ", " CPACK_DEBIAN_PACKAGE_DEPENDS)

file(STRINGS dependencies.txt recommends REGEX "^station +apt ")
list(TRANSFORM recommends REPLACE "^station +apt +([^ ]+).*" "\\1")
list(JOIN recommends ", " CPACK_DEBIAN_PACKAGE_RECOMMENDS)

include(CPack)
