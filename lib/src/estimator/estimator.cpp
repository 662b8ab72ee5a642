// SPDX-License-Identifier: GPL-3.0-or-later
#include "kalmanpmu/estimator.hpp"

#include "common/require.hpp"
#include "estimator/loop.hpp"
#include "estimator/supervisor.hpp"
#include "simd/flush_denormals.hpp"

namespace kalmanpmu {

namespace {

/// The reference is taken from the sample count once in this many samples, and from a table
/// in between.
constexpr std::size_t kStretch = 128;

double* parts(std::complex<double>* values, std::size_t offset) {
    return static_cast<double*>(static_cast<void*>(offset_or_null(values, offset)));
}

}  // namespace

struct PhasorEstimator::Impl {
    Impl(const EstimatorSettings& settings, std::size_t channels)
        : model(settings), fit(model), bank(channels, model.slots(), EstimatorSupervisor(model)) {
        for (std::size_t i = 0; i < kStretch; ++i) {
            turns.at(i) = unit_phasor(-model.mains.step * static_cast<double>(i));
        }
    }

    /// Filters rows that lie within one stretch; `start` is their place in the caller's arrays.
    void run_stretch(const double* x, std::size_t start, std::size_t rows,
                     const EstimatorOutputs& out) {
        const std::size_t stride = bank.channels();
        const std::size_t into = static_cast<std::size_t>(count) % kStretch;
        Pair<double> reference{};
        if ((out.phasor != nullptr || out.harmonics != nullptr) &&
            start + rows > out.first_full_row) {
            reference = unit_phasor(-model.mains.phase_at(model.settings.first_sample + count -
                                                          static_cast<std::int64_t>(into)));
        }
        bank.run(
            rows,
            [&](const Engine& engine, Share share, std::size_t channel, std::size_t row) {
                const std::size_t at = (start + row) * stride + channel;
                return engine.estimate(
                    {share, &model.constants, x + at, reference, turns.data() + into + row,
                     parts(out.phasor, at), offset_or_null(out.frequency, at),
                     offset_or_null(out.rocof, at), offset_or_null(out.dc, at),
                     parts(out.harmonics, at * model.orders.size()), offset_or_null(out.valid, at),
                     offset_or_null(out.phasor_uncertainty, at),
                     offset_or_null(out.frequency_uncertainty, at),
                     offset_or_null(out.rocof_uncertainty, at),
                     out.first_full_row - std::min(out.first_full_row, start + row)});
            },
            [&](EstimatorSupervisor& supervisor, Lane lane, std::size_t channel, std::size_t row,
                Progress done) {
                supervisor.advance(
                    {model, fit, lane, count + static_cast<std::int64_t>(row + done.rows)},
                    {x, out, (start + row) * stride + channel, stride, done});
            });
        count += static_cast<std::int64_t>(rows);
    }

    EstimatorModel model;
    LeastSquares fit;
    Bank<EstimatorSupervisor> bank;
    std::array<Pair<double>, kStretch> turns{};
    std::int64_t count = 0;  ///< of samples seen
};

PhasorEstimator::PhasorEstimator(const EstimatorSettings& settings, std::size_t channels) {
    require_channels(channels);
    impl_ = std::make_unique<Impl>(settings, channels);
    reset();
}

PhasorEstimator::~PhasorEstimator() = default;
PhasorEstimator::PhasorEstimator(PhasorEstimator&&) noexcept = default;
PhasorEstimator& PhasorEstimator::operator=(PhasorEstimator&&) noexcept = default;

void PhasorEstimator::process(const double* x, std::size_t rows, const EstimatorOutputs& outputs) {
    const FlushDenormals flush;
    for (std::size_t start = 0; start < rows;) {
        const std::size_t span =
            std::min(rows - start, kStretch - static_cast<std::size_t>(impl_->count) % kStretch);
        impl_->run_stretch(x, start, span, outputs);
        start += span;
    }
}

void PhasorEstimator::reset() {
    impl_->count = 0;
    impl_->bank.reset([&](EstimatorSupervisor& supervisor, Lane lane) {
        supervisor.reset({impl_->model, impl_->fit, lane, 0});
    });
}

void PhasorEstimator::retune(const EstimatorSettings& settings) {
    EstimatorModel model(settings);
    const EstimatorSettings& old = impl_->model.settings;
    if (settings.samp_rate == old.samp_rate && settings.nominal_freq == old.nominal_freq &&
        model.orders == orders() && settings.paper == old.paper) {
        impl_->model = std::move(model);
        return;
    }
    // The count carries on, so that at an unchanged rate the phasors keep their reference.
    const std::int64_t count = settings.samp_rate == old.samp_rate ? impl_->count : 0;
    *this = PhasorEstimator(settings, channels());
    impl_->count = count;
}

const std::vector<int>& PhasorEstimator::orders() const { return impl_->model.orders; }

EstimatorState PhasorEstimator::state(std::size_t channel) const {
    require_between("channel", static_cast<double>(channel), 0,
                    static_cast<double>(channels() - 1));
    const std::size_t n = impl_->model.states;
    EstimatorState state;
    impl_->bank.for_each([&](std::size_t index, const EstimatorSupervisor& supervisor, Lane lane) {
        if (index != channel) {
            return;
        }
        const FilterView filter(impl_->model, lane);
        for (std::size_t i = 0; i < n; ++i) {
            state.x.push_back(filter.x(i));
            for (std::size_t j = 0; j < n; ++j) {
                state.p.push_back(filter.p(i, j));
            }
        }
        const auto s = lane.read<EstimatorControl<double>>();
        state.q = {0, s.q_rate, 0, s.q_slope, 0, 0};
        state.q.resize(n, s.q_tone);
        state.q_amplitude = s.q_amplitude;
        state.growth = s.growth;
        state.r = s.r;
        state.restarts = supervisor.restarts();
        state.recoveries = supervisor.recoveries();
    });
    return state;
}

std::size_t PhasorEstimator::channels() const { return impl_->bank.channels(); }

std::size_t PhasorEstimator::state_bytes() const {
    std::size_t bytes = sizeof(Impl) + impl_->fit.bytes() + impl_->bank.bytes() +
                        (impl_->model.events ? impl_->model.events->bytes() : 0);
    impl_->bank.for_each([&](std::size_t, const EstimatorSupervisor& supervisor, Lane) {
        bytes += supervisor.record_bytes();
    });
    return bytes;
}

}  // namespace kalmanpmu
