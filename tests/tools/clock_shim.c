/* Preloaded, it shows a program another date. The file named by CLOCK_SHIM holds two numbers: the seconds
 * to add to the real time, and 1 or 0 for whether the kernel calls the clock synchronised. It is read at
 * every call, so a test can step the clock. Libraries keep the real time, because they hand deadlines to
 * the kernel. */
#include <dlfcn.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/timex.h>
#include <time.h>
#include <unistd.h>

static long long read_setting(bool *synchronised)
{
    char text[64] = "";
    const char *path = getenv("CLOCK_SHIM");
    const int file = path ? open(path, O_RDONLY | O_CLOEXEC) : -1;
    if (file >= 0) {
        if (read(file, text, sizeof text - 1) < 0)
            text[0] = '\0';
        close(file);
    }
    char *rest = NULL;
    const long long offset = strtoll(text, &rest, 10);
    *synchronised = strtol(rest, NULL, 10) != 0;
    return offset;
}

static bool is_in_a_library(const void *address)
{
    Dl_info place;
    return !dladdr(address, &place) || strstr(place.dli_fname, ".so") != NULL;
}

int clock_gettime(clockid_t clock, struct timespec *now)
{
    bool synchronised = false;
    const int status = (int)syscall(SYS_clock_gettime, clock, now);
    if (status == 0 && clock == CLOCK_REALTIME && !is_in_a_library(__builtin_return_address(0)))
        now->tv_sec += (time_t)read_setting(&synchronised);
    return status;
}

int adjtimex(struct timex *query)
{
    bool synchronised = false;
    read_setting(&synchronised);
    query->status = synchronised ? 0 : STA_UNSYNC;
    return synchronised ? TIME_OK : TIME_ERROR;
}
