/* A solver's helper threads: no heap call on any thread, no signal, and no harm from a forked child. */
#define _GNU_SOURCE
#include "heap.h"
#include "problems.h"
#include <dirent.h>
#include <sched.h>
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

static void solve_without_the_heap(stageqp_solver *solver) {
    const int before = heap_calls();
    for (int round = 0; round < 3; round++) {
        OK(stageqp_reset(solver));
        CHECK(stageqp_solve(solver) == STAGEQP_SOLVED);
    }
    CHECK(heap_calls() == before);
}

/* The one thread besides this one, or 0. */
static pid_t other_thread(void) {
    DIR *tasks = opendir("/proc/self/task");
    pid_t found = 0;
    for (struct dirent *task; (task = readdir(tasks));)
        if (atoi(task->d_name) > 0 && atoi(task->d_name) != getpid())
            found = atoi(task->d_name);
    closedir(tasks);
    return found;
}

int main(void) {
    stageqp_settings *settings = stageqp_settings_new();
    OK(stageqp_settings_set_int(settings, "threads", 2));
    OK(stageqp_settings_set_string(settings, "algorithm", "ipm"));
    stageqp_solver *solver = chain(60, 32, settings);
    const pid_t helper = other_thread();
    CHECK(stageqp_get_structure(solver)->threads == 2 && helper != 0 && heap_calls() > 0);
    solve_without_the_heap(solver);
    OK(stageqp_set_int(solver, "verbose", 1));
    solve_without_the_heap(solver);
    OK(stageqp_set_int(solver, "verbose", 0));

    /* A helper that took this signal would end the process. */
    sigset_t signals;
    int taken;
    CHECK(sigprocmask(SIG_BLOCK, NULL, &signals) == 0 && !sigismember(&signals, SIGUSR1));
    sigemptyset(&signals);
    sigaddset(&signals, SIGUSR1);
    CHECK(sigprocmask(SIG_BLOCK, &signals, NULL) == 0 && kill(getpid(), SIGUSR1) == 0);
    solve_without_the_heap(solver);
    CHECK(sigwait(&signals, &taken) == 0);

    cpu_set_t allowed, before, after;
    CHECK(sched_getaffinity(0, sizeof allowed, &allowed) == 0);
    CHECK(sched_getaffinity(helper, sizeof before, &before) == 0);
    if (fork() == 0) {
        for (int core = 0; core < 8; core++) {
            CPU_ZERO(&after);
            CPU_SET(core, &after);
            if (!CPU_ISSET(core, &allowed) || sched_setaffinity(0, sizeof after, &after) != 0)
                continue;
            solve_without_the_heap(solver);
            CHECK(sched_getaffinity(helper, sizeof after, &after) == 0 && CPU_EQUAL(&before, &after));
        }
        stageqp_free(solver);
        _exit(0);
    }
    int status = 1;
    CHECK(wait(&status) > 0 && status == 0);
    stageqp_free(solver);
    stageqp_settings_free(settings);
    return 0;
}
