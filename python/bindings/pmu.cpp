// SPDX-License-Identifier: GPL-3.0-or-later
#include "kalmanpmu/pmu.hpp"

#include "binding.hpp"

namespace kalmanpmu::binding {

namespace {

template <class Sample>
std::size_t process(Pmu& kernel, const py::buffer& x, const py::dict& arrays) {
    using Complex = std::complex<double>;
    Buffers buffers;
    const auto* samples = buffers.input<Sample>(x, kernel.channels());
    const std::size_t reports = kernel.most_reports(buffers.rows());
    const std::size_t channels = reports * kernel.channels();
    const std::size_t sets = reports * kernel.sets();
    const PmuOutputs outputs{buffers.output<double>(arrays, "time", reports),
                             buffers.output<std::int64_t>(arrays, "second", reports),
                             buffers.output<double>(arrays, "fraction", reports),
                             buffers.output<std::int64_t>(arrays, "sample", reports),
                             buffers.output<Complex>(arrays, "phasor", channels),
                             buffers.output<double>(arrays, "dc", channels),
                             buffers.output<std::uint8_t>(arrays, "valid", channels),
                             buffers.output<double>(arrays, "frequency", sets),
                             buffers.output<double>(arrays, "rocof", sets),
                             buffers.output<Complex>(arrays, "positive", sets),
                             buffers.output<Complex>(arrays, "negative", sets),
                             buffers.output<Complex>(arrays, "zero", sets),
                             buffers.output<std::uint8_t>(arrays, "set_valid", sets),
                             buffers.output<double>(arrays, "phasor_uncertainty", channels),
                             buffers.output<double>(arrays, "frequency_uncertainty", sets),
                             buffers.output<double>(arrays, "rocof_uncertainty", sets)};
    const py::gil_scoped_release release;
    return kernel.process(samples, buffers.rows(), outputs);
}

}  // namespace

void bind_pmu(py::module_& module) {
    py::enum_<Profile>(module, "Profile")
        .value("P", Profile::kP)
        .value("M", Profile::kM)
        .value("fault", Profile::kFault)
        .value("grid", Profile::kGrid);

    using Settings = PmuSettings;
    py::class_<Settings>(module, "PmuSettings")
        .def(py::init<>())
        .def_readwrite("samp_rate", &Settings::samp_rate)
        .def_readwrite("nominal_freq", &Settings::nominal_freq)
        .def_readwrite("report_rate", &Settings::report_rate)
        .def_readwrite("profile", &Settings::profile)
        .def_readwrite("three_phase", &Settings::three_phase)
        .def_readwrite("harmonics", &Settings::harmonics)
        .def_readwrite("freq_range", &Settings::freq_range)
        .def_readwrite("gain", &Settings::gain)
        .def_readwrite("angle_deg", &Settings::angle_deg)
        .def_readwrite("clock_ppm", &Settings::clock_ppm)
        .def_readwrite("start_second", &Settings::start_second)
        .def_readwrite("start_fraction", &Settings::start_fraction)
        .def_readwrite("first_sample", &Settings::first_sample)
        .def_readwrite("latency", &Settings::latency);

    bind_kernel<Pmu, Settings>(module, "Pmu")
        .def("process", &process<double>)
        .def("process_single", &process<float>)
        .def("most_reports", &Pmu::most_reports)
        .def("rows_to_report", &Pmu::rows_to_report)
        .def("set_time", &Pmu::set_time)
        .def("report_rate", &Pmu::report_rate)
        .def("latency", &Pmu::latency)
        .def("sets", &Pmu::sets);
}

}  // namespace kalmanpmu::binding
