// SPDX-License-Identifier: GPL-3.0-or-later
#include "kalmanpmu/tracker.hpp"

#include "simd/flush_denormals.hpp"
#include "tracker/paper.hpp"
#include "tracker/supervisor.hpp"

namespace kalmanpmu {

struct FrequencyTracker::Impl {
    Impl(const TrackerSettings& settings, std::size_t channels)
        : params(settings),
          bank(channels, sizeof(TrackerMemory<double>) / sizeof(double), {}),
          paper(settings.paper ? channels : 0) {}

    TrackerParameters params;
    Bank<TrackerSupervisor> bank;
    std::vector<PaperTracker> paper;
};

FrequencyTracker::FrequencyTracker(const TrackerSettings& settings, std::size_t channels) {
    require_channels(channels);
    impl_ = std::make_unique<Impl>(settings, channels);
    reset();
}

FrequencyTracker::~FrequencyTracker() = default;
FrequencyTracker::FrequencyTracker(FrequencyTracker&&) noexcept = default;
FrequencyTracker& FrequencyTracker::operator=(FrequencyTracker&&) noexcept = default;

void FrequencyTracker::process(const double* x, std::size_t rows, const TrackerOutputs& outputs) {
    const FlushDenormals flush;
    const TrackerParameters& params = impl_->params;
    const std::size_t stride = channels();
    if (params.settings.paper) {
        for (std::size_t at = 0; at < rows * stride; ++at) {
            impl_->paper[at % stride].process(params, x[at], outputs, at);
        }
        return;
    }
    // In stretches short enough that the next group finds the rows in the cache.
    constexpr std::size_t kStretch = 256;
    for (std::size_t start = 0; start < rows; start += kStretch) {
        impl_->bank.run(
            std::min(kStretch, rows - start),
            [&](const Engine& engine, Share share, std::size_t channel, std::size_t row) {
                const std::size_t at = (start + row) * stride + channel;
                return engine.track(
                    {share,
                     &params.constants,
                     x + at,
                     {offset_or_null(outputs.frequency, at), offset_or_null(outputs.amplitude, at),
                      offset_or_null(outputs.phase, at), offset_or_null(outputs.valid, at),
                      offset_or_null(outputs.frequency_uncertainty, at)}});
            },
            [&](TrackerSupervisor& supervisor, Lane lane, std::size_t, std::size_t, Progress done) {
                supervisor.advance(params, lane, done.rows);
            });
    }
}

void FrequencyTracker::reset() {
    impl_->bank.reset(
        [&](TrackerSupervisor& supervisor, Lane lane) { supervisor.reset(impl_->params, lane); });
    for (PaperTracker& filter : impl_->paper) {
        filter.reset(impl_->params);
    }
}

void FrequencyTracker::retune(const TrackerSettings& settings) {
    const TrackerSettings& old = impl_->params.settings;
    if (settings.samp_rate == old.samp_rate && settings.nominal_freq == old.nominal_freq &&
        settings.paper == old.paper) {
        impl_->params = TrackerParameters(settings);
    } else {
        *this = FrequencyTracker(settings, channels());
    }
}

std::size_t FrequencyTracker::channels() const { return impl_->bank.channels(); }

std::size_t FrequencyTracker::state_bytes() const {
    return sizeof(Impl) + impl_->bank.bytes() + impl_->paper.size() * sizeof(PaperTracker);
}

}  // namespace kalmanpmu
