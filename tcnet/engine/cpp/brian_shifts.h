// A control trial gets a script's TimedArray or SpikeGeneratorGroup at another time.
#pragma once
#include <algorithm>
#include <cstdint>
#include <vector>

namespace tcnet {

// The delay, and the duration at which it wraps around. It is empty on other trials.
inline std::vector<double> &shift() {
    static std::vector<double> of_this_trial;
    return of_this_trial;
}

// The time in a waveform that a trial gets at time t.
inline double shifted(double t) {
    if (shift().empty()) return t;
    const double earlier = t - shift()[0];
    return earlier < -1e-12 ? earlier + shift()[1] : earlier;
}

// Fires those of a group's cells whose sorted times fall in the step at t.
inline void play(const std::vector<double> &times, const std::vector<int32_t> &cells, double t,
                 double dt, int32_t *fired, int size) {
    size_t k = std::lower_bound(times.begin(), times.end(), t - dt / 1000) - times.begin();
    int count = 0;
    while (k < times.size() && times[k] < t + dt - dt / 1000 && count < size)
        fired[count++] = cells[k++];
    fired[size] = count;
}

}  // namespace tcnet
