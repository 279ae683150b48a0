// What the cells of a batch have in common, as the points of a sweep share their trials.
// Sharing saves work and changes no result.
#pragma once
#include <initializer_list>

#include "random.h"

namespace tcnet {

constexpr int in_whole_vectors(int cells) { return (cells + lane_count - 1) / lane_count * lane_count; }

// Copies of `period` values, end to end. They may run a vector too far: a batch's arrays allow that.
TCNET_INLINE void repeat(const real *values, int period, real *into, int count) {
    for (int k = (period - 1) / lane_count * lane_count; k >= 0; k -= lane_count) {
        Lanes vector;
        std::memcpy(&vector, values + k, sizeof vector);
        for (int at = k; at < count; at += period) std::memcpy(into + at, &vector, sizeof vector);
    }
}

// For each vector of cells, where it finds each constant. Neighbours with equal values share them.
inline const real **constant_places(std::initializer_list<const real *> arrays, int lanes) {
    const int count = arrays.size();
    const real **places = zeros<const real *>(size_t(lanes / lane_count) * count), **at = places;
    for (int first = 0; first < lanes; first += lane_count)
        for (const real *array : arrays) {
            const bool repeats = first && !std::memcmp(at[-count], array + first, sizeof(Lanes));
            *at = repeats ? at[-count] : array + first;
            at++;
        }
    return places;
}

// Only the first `period` cells draw noise.
// They draw for several steps at once, as so few would otherwise wait on their own results.
struct SharedWhite {
    static constexpr int steps_ahead = 16;
    real *drawn;

    void fill(const White &white, int period, int lanes, int64_t step) {
        const int width = in_whole_vectors(period);
        if (!drawn) drawn = zeros<real>(steps_ahead * width);
        for (int k = 0; k < width && step % steps_ahead == 0; k += lane_count)
            for (int ahead = 0; ahead < steps_ahead; ahead += 4) {
                Lanes numbers[4];
#pragma GCC unroll 4
                for (int n = 0; n < 4; n++) numbers[n] = white.at({k}, counter_of(step + ahead + n, 0));
                for (int n = 0; n < 4; n++)
                    std::memcpy(drawn + (ahead + n) * width + k, &numbers[n], sizeof(Lanes));
            }
        repeat(drawn + step % steps_ahead * width, period, white.noise, lanes);
    }
};

// The variables upstream of v. While they and their constants repeat after `period` cells, only
// the first cells work them out, and the others' values are brought up to date when needed.
struct Upstream {
    int cells, lanes, period;
    List<real *> state;
    bool is_disturbed;

    void begin(std::initializer_list<real *> variables, std::initializer_list<real *> constants) {
        for (real *array : variables) state.push(array);
        for (real *array : constants) check(array);
        is_disturbed = true;
    }

    void check(const real *array) {
        if (std::memcmp(array, array + period, sizeof(real) * (cells - period))) period = cells;
    }

    void spread(real *array) const {
        if (period < cells) repeat(array, period, array, lanes);
    }

    // Before anything else reads or changes the variables.
    void update_all() {
        for (real *array : state) spread(array);
        is_disturbed = true;
    }

    int lanes_to_step() {
        if (is_disturbed)
            for (real *array : state) check(array);
        is_disturbed = false;
        return period < cells ? in_whole_vectors(period) : lanes;
    }
};

}  // namespace tcnet
