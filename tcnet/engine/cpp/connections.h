// What reaches a group from outside its own equations. All of it is data in the batch,
// so that other inputs, connections and durations need no other binary.
#pragma once
#include "binary_io.h"
#include "simd.h"

namespace tcnet {

// `step` is the first step at which others can know of the spike.
struct Spike {
    double time;
    int64_t step, cell;
};

struct Arrival {
    int32_t cell;
    real weight;
};

// Connections, grouped by one of their ends: those of `k` are first[k] up to first[k + 1].
struct Connections {
    List<int32_t> first, other_end;
    List<real> weight;

    void load(const BatchArrays &batch, const char *kind, int number) {
        first = batch.list<int32_t>({kind, number, "first"});
        other_end = batch.list<int32_t>({kind, number, "other_end"});
        weight = batch.list<real>({kind, number, "weight"});
    }
};

// Spikes on their way to one port: from a group, from a schedule, or drawn as a Poisson process.
struct Pathway {
    int group, port;
    const List<Spike> *spikes;
    List<Spike> schedule;
    size_t handled;
    List<double> rate, delay;
    List<uint64_t> stream;
    double *next_time;
    Connections outgoing;
    List<Arrival> *slots;
    int64_t slot_count;

    void load(const BatchArrays &batch, int number) {
        group = batch.number({"pathway", number, "group"});
        port = batch.number({"pathway", number, "port"});
        schedule = batch.list<Spike>({"pathway", number, "schedule"});
        rate = batch.list<double>({"pathway", number, "rate"});
        stream = batch.list<uint64_t>({"pathway", number, "stream"});
        delay = batch.list<double>({"pathway", number, "delay"});
        outgoing.load(batch, "pathway", number);
        slots = zeros<List<Arrival>>(slot_count = batch.number({"pathway", number, "slots"}));
        next_time = zeros<double>(rate.size);
        for (size_t source = 0; source < rate.size; source++) wait(source);
    }

    // SplitMix64 (Steele, Lea and Flood 2014) gives each source its own exponential intervals.
    void wait(size_t source) {
        uint64_t x = stream[source] += 0x9e3779b97f4a7c15u;
        x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9u;
        x = (x ^ (x >> 27)) * 0x94d049bb133111ebu;
        next_time[source] -= std::log((double((x ^ (x >> 31)) >> 12) + 0.5) * 0x1p-52) / rate[source];
    }

    void send(int64_t source, double time, int64_t step, double dt) {
        for (int32_t k = outgoing.first[source]; k < outgoing.first[source + 1]; k++) {
            const int64_t nearest = int64_t((time + delay[k]) / dt + 0.5);
            const int64_t arrival = nearest > step ? nearest : step;
            // Only a delay longer than the whole run does not fit.
            if (arrival - step < slot_count)
                slots[arrival % slot_count].push({outgoing.other_end[k], outgoing.weight[k]});
        }
    }

    void deliver(List<Arrival> &arrivals, int64_t step, double dt) {
        for (; handled < spikes->size && (*spikes)[handled].step <= step; handled++)
            send((*spikes)[handled].cell, (*spikes)[handled].time, step, dt);
        for (size_t source = 0; source < rate.size; source++)
            for (; next_time[source] < (step + 0.5) * dt; wait(source))
                send(source, next_time[source], step, dt);
        List<Arrival> &due = slots[step % slot_count];
        for (const Arrival &arrival : due) arrivals.push(arrival);
        due.size = 0;
    }
};

// The gentler of a variable's last two changes, so that a jump at a spike is not taken for a slope.
template <class T> T gentler(T change, T before) {
    if ((change < 0) != (before < 0)) return 0;
    return std::fabs(change) < std::fabs(before) ? change : before;
}

// A weighted sum of another group's variable. The variable is known at the start of the step,
// and is extrapolated to its middle, which keeps the coupling second order.
struct Summation {
    int group;
    const real *source;
    real *target, *previous, *previous_change, *ahead;
    int64_t source_size;
    // How much of a step to extrapolate: none, if the variable is that of the middle already.
    real lead;
    Connections incoming;

    void update(int64_t step) {
        for (int64_t k = 0; k < source_size; k++) {
            const real change = step ? source[k] - previous[k] : 0;
            ahead[k] = source[k] + lead * gentler(change, previous_change[k]);
            previous[k] = source[k];
            previous_change[k] = change;
        }
        for (size_t cell = 0; cell + 1 < incoming.first.size; cell++) {
            real sum = 0;
            for (int32_t k = incoming.first[cell]; k < incoming.first[cell + 1]; k++)
                sum += incoming.weight[k] * ahead[incoming.other_end[k]];
            target[cell] = sum;
        }
    }
};

// Piecewise linear waveforms. A cell gets the sum of its waveforms' exact means over the step.
struct Drive {
    int group;
    real *target;
    Connections incoming;
    List<int64_t> first_knot;
    List<double> time, value;
    int64_t *next_knot;
    real *mean;

    void load(const BatchArrays &batch, int number) {
        group = batch.number({"drive", number, "group"});
        incoming.load(batch, "drive", number);
        first_knot = batch.list<int64_t>({"drive", number, "first_knot"});
        time = batch.list<double>({"drive", number, "time"});
        value = batch.list<double>({"drive", number, "value"});
        next_knot = zeros<int64_t>(first_knot.size);
        std::memcpy(next_knot, first_knot.items, first_knot.size * sizeof(int64_t));
        mean = zeros<real>(first_knot.size);
    }

    // Every waveform has a knot at or before 0, and one after the end of the run.
    double integral(size_t waveform, double from, double to) {
        double sum = 0;
        for (int64_t &k = next_knot[waveform]; from < to;) {
            while (time[k] <= from) k++;
            const double until = time[k] < to ? time[k] : to;
            const double share = ((from + until) / 2 - time[k - 1]) / (time[k] - time[k - 1]);
            sum += (until - from) * (value[k - 1] + share * (value[k] - value[k - 1]));
            from = until;
        }
        return sum;
    }

    void update(int64_t step, double dt) {
        bool changed = false;
        for (size_t waveform = 0; waveform + 1 < first_knot.size; waveform++) {
            const real now = integral(waveform, step * dt, (step + 1) * dt) / dt;
            changed |= now != mean[waveform];
            mean[waveform] = now;
        }
        for (size_t cell = 0; changed && cell + 1 < incoming.first.size; cell++) {
            real sum = 0;
            for (int32_t k = incoming.first[cell]; k < incoming.first[cell + 1]; k++)
                sum += mean[incoming.other_end[k]];
            target[cell] = sum;
        }
    }
};

}  // namespace tcnet
