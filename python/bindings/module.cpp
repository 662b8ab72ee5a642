// SPDX-License-Identifier: GPL-3.0-or-later
#include "binding.hpp"
#include "kalmanpmu/instruction_set.hpp"

namespace kalmanpmu::binding {
void bind_tracker(py::module_& module);
void bind_estimator(py::module_& module);
void bind_pmu(py::module_& module);
void bind_unwrapper(py::module_& module);
void bind_smoother(py::module_& module);
}  // namespace kalmanpmu::binding

PYBIND11_MODULE(_kernels, module) {
    module.doc() = "The compiled kernels of lib/. Use them through the kalmanpmu package.";
    module.def("instruction_set", &kalmanpmu::instruction_set,
               "The widest instruction set in use: avx512, avx2 or baseline.");
    kalmanpmu::binding::bind_tracker(module);
    kalmanpmu::binding::bind_estimator(module);
    kalmanpmu::binding::bind_pmu(module);
    kalmanpmu::binding::bind_unwrapper(module);
    kalmanpmu::binding::bind_smoother(module);
}
