# SPDX-License-Identifier: GPL-3.0-or-later
# Removes what the last install put in place. Run by the `uninstall` target, in the build folder.
file(STRINGS install_manifest.txt files ENCODING UTF-8)
list(TRANSFORM files PREPEND "$ENV{DESTDIR}")
execute_process(COMMAND ${CMAKE_COMMAND} -E rm -f ${files} RESULT_VARIABLE failed)
if(failed)
    message(FATAL_ERROR "Some files stay: uninstall as the user who installed")
endif()

# Bytecode keeps a package's folder alive, and Python would still import it, empty.
list(FILTER files INCLUDE REGEX "/kalmanpmu/__init__\\.py$")
list(TRANSFORM files REPLACE "/__init__\\.py$" "")
file(REMOVE_RECURSE ${files})
