// SPDX-License-Identifier: GPL-3.0-or-later
#include "binding.hpp"

PYBIND11_MODULE(_kernels, module) {
    module.doc() = "The compiled kernels of lib/. Use them through the kalmanpmu package.";
}
