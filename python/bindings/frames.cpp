// SPDX-License-Identifier: GPL-3.0-or-later
// The two kernels that work on PMU frames: the unwrapper and the smoother.
#include "binding.hpp"
#include "kalmanpmu/smoother.hpp"
#include "kalmanpmu/unwrapper.hpp"

namespace kalmanpmu::binding {

void bind_unwrapper(py::module_& module) {
    py::enum_<AngleUnit>(module, "AngleUnit")
        .value("rad", AngleUnit::radians)
        .value("deg", AngleUnit::degrees);

    py::class_<UnwrapperSettings>(module, "UnwrapperSettings")
        .def(py::init<>())
        .def_readwrite("samp_rate", &UnwrapperSettings::samp_rate)
        .def_readwrite("unit", &UnwrapperSettings::unit)
        .def_readwrite("wander", &UnwrapperSettings::wander)
        .def_readwrite("q_angle", &UnwrapperSettings::q_angle)
        .def_readwrite("q_step", &UnwrapperSettings::q_step)
        .def_readwrite("r", &UnwrapperSettings::r)
        .def_readwrite("alpha", &UnwrapperSettings::alpha)
        .def_readwrite("kappa", &UnwrapperSettings::kappa)
        .def_readwrite("paper", &UnwrapperSettings::paper);

    bind_kernel<AngleUnwrapper, UnwrapperSettings>(module, "AngleUnwrapper")
        .def("process", [](AngleUnwrapper& kernel, const py::buffer& x, const py::dict& arrays) {
            Buffers buffers;
            const auto* samples = buffers.input<double>(x, kernel.channels());
            const std::size_t items = buffers.rows() * kernel.channels();
            const UnwrapperOutputs out{buffers.output<double>(arrays, "angle", items),
                                       buffers.output<double>(arrays, "denoised", items),
                                       buffers.output<std::int64_t>(arrays, "turns", items),
                                       buffers.output<bool>(arrays, "valid", items)};
            const py::gil_scoped_release unlocked;
            kernel.process(samples, buffers.rows(), out);
        });
}

void bind_smoother(py::module_& module) {
    py::class_<SmootherSettings>(module, "SmootherSettings")
        .def(py::init<>())
        .def_readwrite("samp_rate", &SmootherSettings::samp_rate)
        .def_readwrite("window", &SmootherSettings::window)
        .def_readwrite("angle", &SmootherSettings::angle)
        .def_readwrite("hold", &SmootherSettings::hold)
        .def_readwrite("q", &SmootherSettings::q)
        .def_readwrite("r_min", &SmootherSettings::r_min)
        .def_readwrite("paper", &SmootherSettings::paper)
        .def_readwrite("unwrapped", &SmootherSettings::unwrapped);

    bind_kernel<AdaptiveSmoother, SmootherSettings>(module, "AdaptiveSmoother")
        .def("process", [](AdaptiveSmoother& kernel, const py::buffer& x, const py::dict& arrays) {
            Buffers buffers;
            const auto* samples = buffers.input<double>(x, kernel.channels());
            const std::size_t items = buffers.rows() * kernel.channels();
            const SmootherOutputs out{buffers.output<double>(arrays, "value", items),
                                      buffers.output<double>(arrays, "r", items),
                                      buffers.output<bool>(arrays, "valid", items)};
            const py::gil_scoped_release unlocked;
            kernel.process(samples, buffers.rows(), out);
        });
}

}  // namespace kalmanpmu::binding
