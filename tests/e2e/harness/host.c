/* Preloaded into the proxy by host.rs. Files in the folder $HOST_FAULTS switch faults on. */
#define _GNU_SOURCE
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#define STEP_SECONDS 30

static int is_on(const char *fault) {
    char path[4096];
    int saved_errno = errno;
    snprintf(path, sizeof path, "%s/%s", getenv("HOST_FAULTS"), fault);
    int exists = access(path, F_OK) == 0;
    errno = saved_errno;
    return exists;
}

int clock_gettime(clockid_t clock, struct timespec *time) {
    int result = syscall(SYS_clock_gettime, clock, time);
    if (result == 0 && clock == CLOCK_REALTIME) {
        if (is_on("clock-back")) time->tv_sec -= STEP_SECONDS;
        if (is_on("clock-ahead")) time->tv_sec += STEP_SECONDS;
    }
    return result;
}

int fsync(int file) {
    while (is_on("hung-syncs")) usleep(10000);
    return syscall(SYS_fsync, file);
}

int fdatasync(int file) {
    while (is_on("hung-syncs")) usleep(10000);
    return syscall(SYS_fdatasync, file);
}
