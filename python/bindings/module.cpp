// SPDX-License-Identifier: GPL-3.0-or-later
#include "binding.hpp"

namespace kalmanpmu::binding {
void bind_unwrapper(py::module_& module);
void bind_smoother(py::module_& module);
}  // namespace kalmanpmu::binding

PYBIND11_MODULE(_kernels, module) {
    module.doc() = "The compiled kernels of lib/. Use them through the kalmanpmu package.";
    kalmanpmu::binding::bind_unwrapper(module);
    kalmanpmu::binding::bind_smoother(module);
}
