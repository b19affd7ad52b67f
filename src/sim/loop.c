/* The one event loop: lines, stdin, signals, and a timer for whichever line is due first. */
#include "core.h"

#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/timerfd.h>
#include <unistd.h>

static int epoll_fd = -1;
static Watch signals, timer, input;

bool loop_watch(Watch *watch, int fd)
{
    struct epoll_event event = {.events = EPOLLIN, .data.ptr = watch};
    watch->fd = fd;
    return fd >= 0 && epoll_ctl(epoll_fd, EPOLL_CTL_ADD, fd, &event) == 0;
}

void loop_close_watch(Watch *watch)
{
    if (watch->fd >= 0)
        close(watch->fd);
    watch->fd = -1;
}

bool loop_open(void)
{
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
        files.rlim_cur = files.rlim_max; /* two descriptors a line */
        setrlimit(RLIMIT_NOFILE, &files);
    }
    signal(SIGPIPE, SIG_IGN);
    signal(SIGTTIN, SIG_IGN); /* as a background job, lose stdin and run on */
    sigset_t stopping;
    sigemptyset(&stopping);
    sigaddset(&stopping, SIGINT);
    sigaddset(&stopping, SIGTERM);
    sigaddset(&stopping, SIGHUP);
    sigprocmask(SIG_BLOCK, &stopping, NULL);

    epoll_fd = epoll_create1(EPOLL_CLOEXEC);
    return (loop_watch(&signals, signalfd(-1, &stopping, SFD_CLOEXEC)) &&
            loop_watch(&timer, timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC))) ||
           fail("cannot start the event loop: %s", strerror(errno));
}

static void run_due_lines(Site *site, bool timer_fired)
{
    static int64_t armed_ns = NEVER;
    int64_t now = monotonic_ns();
    int64_t due_ns = NEVER;
    for (size_t i = 0; i < site->line_count; i++) {
        Line *line = site->lines[i];
        if (line->due_ns <= now)
            wire_run(line);
        if (line->due_ns < due_ns)
            due_ns = line->due_ns;
    }
    if (due_ns == armed_ns && !timer_fired)
        return;
    struct itimerspec setting = {0};
    if (due_ns != NEVER)
        setting.it_value =
            (struct timespec){.tv_sec = due_ns / NS_PER_S, .tv_nsec = (long)(due_ns % NS_PER_S)};
    timerfd_settime(timer.fd, TFD_TIMER_ABSTIME, &setting, NULL); /* also clears an expiry */
    armed_ns = due_ns;
}

void loop_run(Site *site)
{
    /* A plain file or /dev/null cannot be watched, and never blocks. */
    if (!loop_watch(&input, STDIN_FILENO) && errno == EPERM)
        while (control_read(site))
            ;
    for (bool timer_fired = false;;) {
        run_due_lines(site, timer_fired);
        timer_fired = false;
        struct epoll_event events[1024];
        int count = epoll_wait(epoll_fd, events, COUNT_OF(events), -1);
        for (int i = 0; i < count; i++) {
            Watch *watch = events[i].data.ptr;
            if (watch == &signals)
                return;
            if (watch == &timer)
                timer_fired = true;
            else if (watch == &input && !control_read(site))
                epoll_ctl(epoll_fd, EPOLL_CTL_DEL, STDIN_FILENO, NULL);
            else if (watch->ready && watch->fd >= 0)
                watch->ready(watch);
        }
    }
}
