// Runs a batch on Brian2's arrays and code objects: feeds them, watches them, and reports.
// Nothing here depends on the model, so it is compiled once and linked into every tuned binary.
#include "runtime.h"

#include <unistd.h>

namespace tcnet {

struct Probe {
    const real *source;
    List<int32_t> cells;
    List<real> samples;
};

static List<Pathway> pathways;
static List<Summation> summations;
static List<Drive> drives;
static List<Probe> probes;
static int64_t steps, steps_per_sample;
static const pid_t parent = getppid();

template <class T> List<T> allocate(const char *kind) {
    const size_t count = batch.number({kind});
    return {zeros<T>(count), count, 0};
}

// The array that field `field` of an object names.
static real *named(const char *kind, int number, const char *field) {
    const char *name = batch.list<char>({kind, number, field}).items;
    return batch.list<real>({"array", 0, name}).items;
}

static void load_group(Group &group, int number) {
    group.cells = batch.number({"group", number, "cells"});
    group.lanes = batch.number({"group", number, "lanes"});
    group.period = batch.number({"group", number, "period"});
    group.upstream = {group.cells, group.lanes, group.period};
    group.ports = zeros<List<Volley>>(group.port_count = batch.number({"group", number, "ports"}));
    group.diverged_at = batch.list<double>({"group", number, "diverged_at"});
    group.drawn = zeros<uint32_t>(group.cells);
    const char *name = batch.list<char>({"group", number, "watched"}).items;
    for (double limit : batch.list<double>({"group", number, "limits"})) {
        group.watched.push({batch.list<real>({"array", 0, name}).items, limit});
        name += std::strlen(name) + 1;
    }
}

static void load_junctions(Junctions &all) {
    const auto whole = [](const char *field) { return batch.list<int32_t>({"junction", 0, field}); };
    all.first = whole("first");
    all.other_end = whole("other_end");
    all.first_of_cluster = whole("first_of_cluster");
    all.weight = batch.list<double>({"junction", 0, "weight"});
    all.strength = batch.list<double>({"junction", 0, "strength"});
    all.lead = batch.list<double>({"junction", 0, "lead"});
    all.nodes = {zeros<Node>(all.first.size), all.first.size - 1, 0};
    for (int k = 0; k < int(groups.size); k++) {
        const List<int32_t> nodes = groups[k].nodes = whole(Key("nodes", k).text);
        const real *v = nodes.size ? named("junction", 0, Key("v", k).text) : nullptr;
        for (int32_t node : nodes) all.nodes[node].v = v++;
    }
    List<real *> sums;
    for (int k = 0; k < batch.number({"junction", 0, "projections"}); k++)
        sums.push(named("junction", 0, Key("sum", k).text));
    const List<int32_t> projection = whole("projection"), cell = whole("cell");
    for (size_t k = 0; k < cell.size; k++) all.sums.push(sums[projection[k]] + cell[k]);
}

static void start() {
#if defined(__SSE2__)
    // A decaying variable ends among the subnormal numbers, which are many times slower.
    __builtin_ia32_ldmxcsr(__builtin_ia32_stmxcsr() | 0x8040);
#endif
    batch.load();
    dt = batch.list<double>({"dt"})[0];
    steps = batch.number({"steps"});
    steps_per_sample = batch.number({"steps_per_sample"});
    team.start(batch.number({"threads"}));
    found_by = zeros<List<Spike>>(team.size);
    groups = allocate<Group>("groups");
    for (size_t k = 0; k < groups.size; k++) load_group(groups[k], k);
    pathways = allocate<Pathway>("pathways");
    for (size_t k = 0; k < pathways.size; k++) {
        pathways[k].load(batch, k, dt);
        const int64_t source = batch.number({"pathway", int(k), "source"});
        pathways[k].spikes = source < 0 ? &pathways[k].schedule : &groups[source].spikes;
    }
    summations = allocate<Summation>("summations");
    for (int k = 0; k < int(summations.size); k++) {
        summations[k].load(batch, k);
        summations[k].source = named("summation", k, "source");
        summations[k].target = named("summation", k, "target");
    }
    junctions = allocate<Junctions>("junctions");
    for (Junctions &all : junctions) load_junctions(all);
    drives = allocate<Drive>("drives");
    for (size_t k = 0; k < drives.size; k++) {
        drives[k].load(batch, k);
        drives[k].target = named("drive", k, "target");
    }
    probes = allocate<Probe>("probes");
    for (int k = 0; k < int(probes.size); k++)
        probes[k] = {named("probe", k, "source"), batch.list<int32_t>({"probe", k, "cells"})};
}

void prepare(int number) {
    Group &group = groups[number];
    step_counter = counter_of(step, 0);
    // Before any group has had its step.
    if (number == 0 && junctions.size) junctions[0].update(step);
    for (int port = 0; port < group.port_count; port++) group.ports[port].size = 0;
    for (Pathway &pathway : pathways)
        if (pathway.group == number) pathway.deliver(group.ports[pathway.port], step, dt);
    size_t arrivals = 0;
    for (int port = 0; port < group.port_count; port++) arrivals += group.ports[port].size;
    if (arrivals) group.upstream.update_all();
    for (int port = 0; group.nodes.size && port < group.port_count; port++)
        for (const Volley &volley : group.ports[port])
            for (int64_t k = 0; k < volley.count; k++)
                junctions[0].nodes[group.nodes[volley.cells[k]]].unseen = 1;
    for (Summation &summation : summations)
        if (summation.group == number) summation.update(step);
    for (Drive &drive : drives)
        if (drive.group == number) drive.update(step, dt);
}

// A NaN never crosses a threshold and so is never reset: looking now and then finds it.
static void watch(Group &group) {
    for (const Watched &variable : group.watched)
        for (int cell = 0; cell < group.cells; cell++)
            if (!(std::fabs(variable.values[cell]) < variable.limit) && group.diverged_at[cell] < 0)
                group.diverged_at[cell] = step * dt;
}

static void end_step() {
    if (probes.size && step % steps_per_sample == 0)
        for (Probe &probe : probes)
            for (int32_t cell : probe.cells) probe.samples.push(probe.source[cell]);
    if (++step % 256 == 0 || step == steps)
        for (Group &group : groups) watch(group);
    if (step % 16384 == 0 && getppid() != parent) fail("nobody is left to read the result");
}

[[noreturn]] static void finish() {
    for (int k = 0; k < int(groups.size); k++) {
        groups[k].upstream.update_all();
        BatchArrays::write({"group", k, "spikes"}, groups[k].spikes);
        BatchArrays::write({"group", k, "diverged_at"}, groups[k].diverged_at);
        const char *name = batch.list<char>({"group", k, "watched"}).items;
        for (; *name; name += std::strlen(name) + 1)
            BatchArrays::write({"array", 0, name}, batch.list<real>({"array", 0, name}));
    }
    for (int k = 0; k < int(probes.size); k++) BatchArrays::write({"probe", k, "samples"}, probes[k].samples);
    for (Junctions &all : junctions) BatchArrays::write({"junction", 0, "overruled"}, all.overruled);
    std::_Exit(std::fflush(stdout) || std::ferror(stdout));
}

}  // namespace tcnet

int main() {
    using namespace tcnet;
    start();
    bind_arrays();
    for (; step < steps; end_step())
        for (auto code_object = schedule; *code_object; code_object++) (*code_object)();
    finish();
}
