# SPDX-License-Identifier: GPL-3.0-or-later
# Sets Python3_EXECUTABLE, unless given, to the first python3 that imports GNU Radio.
# Left alone, CMake takes the first on PATH, which may belong to pyenv or conda.
if(Python3_EXECUTABLE)
    return()
endif()

file(TO_CMAKE_PATH "$ENV{PATH}" folders)
foreach(folder IN LISTS folders ITEMS /usr/bin)
    execute_process(COMMAND "${folder}/python3" -c "from gnuradio import gr"
        RESULT_VARIABLE status OUTPUT_QUIET ERROR_QUIET)
    if(status EQUAL 0)
        set(Python3_EXECUTABLE "${folder}/python3" CACHE FILEPATH "The interpreter to build for")
        return()
    endif()
endforeach()
message(WARNING "No python3 imports gnuradio: the array API will work, but not the blocks. "
    "Install GNU Radio, or name its interpreter with -DPython3_EXECUTABLE=...")
