#include "runner.h"

#include <math.h>
#include <string.h>

#ifndef _WIN32
#include <pthread.h>
#endif

int best_isa(void) {
#ifdef LRHB_X86
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") ? ISA_AVX512 : ISA_AVX2;
#endif
    return ISA_PLAIN;
}

void clear_results(double *results, int64_t size) {
    for (int i = 0; i < MAXIMA; i++) results[i] = -INFINITY;
    memset(results + MAXIMA, 0, (size_t)(size - MAXIMA) * sizeof(double));
}

void copy_rows(const void *copy_args, int64_t begin, int64_t end, double *results, double *scratch) {
    const CopyArgs *a = copy_args;
    (void)results, (void)scratch;
    memcpy(a->to + begin, a->source + begin, (size_t)((end < a->n ? end : a->n) - begin) * sizeof(double));
}

typedef struct {
    const Runner *runner;
    Pass pass;
    const void *args;
    int64_t size;
    int next_chunk, next_thread;
} Job;

static int64_t first_row(const Runner *runner, int chunk) {
    int64_t blocks = (runner->rows + LONG_BLOCK - 1) / LONG_BLOCK;
    return chunk == runner->chunks ? runner->rows : blocks * chunk / runner->chunks * LONG_BLOCK;
}

/* Chunks go to whoever is idle, so a thread that the objective's own threads hold up delays little. */
static void *take_chunks(void *shared) {
    Job *job = shared;
    const Runner *runner = job->runner;
    double *scratch = runner->scratch + runner->scratch_size * __atomic_fetch_add(&job->next_thread, 1, __ATOMIC_RELAXED);
    for (int chunk; (chunk = __atomic_fetch_add(&job->next_chunk, 1, __ATOMIC_RELAXED)) < runner->chunks;) {
        double *results = runner->results + runner->result_size * chunk;
        clear_results(results, job->size);
        job->pass(job->args, first_row(runner, chunk), first_row(runner, chunk + 1), results, scratch);
    }
    return NULL;
}

/* Threads live for one pass. With no pool, there is nothing for a fork to break. */
static void share_out(Job *job) {
#ifdef _WIN32
    take_chunks(job);
#else
    pthread_t helpers[MAX_CHUNKS];
    int started = 0;
    while (started + 1 < job->runner->threads && !pthread_create(&helpers[started], NULL, take_chunks, job)) started++;
    take_chunks(job);
    while (started) pthread_join(helpers[--started], NULL);
#endif
}

void run_pass(const Runner *runner, Pass pass, const void *args, int64_t size) {
    Job job = {runner, pass, args, size, 0, 0};
    double *totals = runner->results;
    if (runner->chunks == 1) {
        clear_results(totals, size);
        pass(args, 0, runner->rows, totals, runner->scratch);
        return;
    }
    share_out(&job);
    for (int chunk = 1; chunk < runner->chunks; chunk++) {
        const double *part = totals + runner->result_size * chunk;
        for (int i = 0; i < MAXIMA; i++) totals[i] = fmax(totals[i], part[i]);
        for (int64_t i = MAXIMA; i < size; i++) totals[i] += part[i];
    }
}
