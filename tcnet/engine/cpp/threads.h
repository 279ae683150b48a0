// Spare cores each take a part of a large group's step. No result depends on their number.
#pragma once
#include <pthread.h>
#include <sched.h>

#include "binary_io.h"

namespace tcnet {

// Which of the threads this is. The main one is 0.
inline thread_local int thread_number;

struct Team {
    // With fewer cells for each thread, meeting would take longer than the work.
    static constexpr int fewest_cells = 1024;

    int size = 1, working = 1;
    void (*task)();
    alignas(64) int64_t begun = 0;
    alignas(64) int64_t ended = 0;

    // A step lasts microseconds, so a thread that slept would wake too late.
    static void wait_for(const int64_t &counter, int64_t value) {
        for (int turn = 0; __atomic_load_n(&counter, __ATOMIC_ACQUIRE) < value; turn++)
            if (turn > 2000) sched_yield();
    }

    void start(int threads) {
        static Team *team = this;
        const auto serve = [](void *number) -> void * {
            thread_number = int(reinterpret_cast<intptr_t>(number));
            for (int64_t round = 1;; round++) {
                wait_for(team->begun, round);
                if (thread_number < team->working) team->task();
                __atomic_add_fetch(&team->ended, 1, __ATOMIC_RELEASE);
            }
        };
        for (pthread_t thread; size < threads; size++)
            if (pthread_create(&thread, nullptr, serve, reinterpret_cast<void *>(intptr_t(size)))) break;
    }

    // The main thread has the others call `function` too, and each then finds its own cells.
    void divide(void (*function)(), int cells, int block, int &from, int &to) {
        if (!thread_number) {
            working = cells / fewest_cells < size ? cells / fewest_cells : size;
            if (working > 1) task = function, __atomic_add_fetch(&begun, 1, __ATOMIC_RELEASE);
        }
        from = 0, to = cells;
        if (working < 2) return;
        const int64_t blocks = (cells + block - 1) / block;
        from = blocks * thread_number / working * block;
        if (thread_number + 1 < working) to = blocks * (thread_number + 1) / working * block;
    }

    void join() const {
        if (working > 1) wait_for(ended, begun * (size - 1));
    }
};

}  // namespace tcnet
