/* A thread that takes the signals which stop a job. It needs nothing of Python, whose handlers wait
 * for compiled code to return. signals.py is its only caller. */

#define _POSIX_C_SOURCE 200809L
#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define SIGNALS 65
#define ABORT_MILLISECONDS 5000

static struct {
    int status;
    char message[200];
} endings[SIGNALS];
static sigset_t watched;
static pthread_t main_thread, watcher;
static pid_t owner;
static int bell;
static atomic_int patience, taken;
static atomic_flag spoken = ATOMIC_FLAG_INIT;

/* The signal that has come, or 0. */
int received(void) { return taken; }

/* True for the first caller alone, which then prints the message. */
int claim(void) { return !atomic_flag_test_and_set(&spoken); }

/* How long the main thread has to end the job in good order. */
void set_patience(int milliseconds) { patience = milliseconds; }

static void rest(int milliseconds) {
    struct timespec left = {milliseconds / 1000, milliseconds % 1000 * 1000000L};
    while (nanosleep(&left, &left) && errno == EINTR) {}
}

static void *watch(void *unused) {
    int number;
    while (sigwait(&watched, &number)) {}
    taken = number;
    pthread_kill(main_thread, bell);
    rest(patience);
    const char *message = endings[number].message;
    if (!claim())
        rest(ABORT_MILLISECONDS); /* the main thread is in MPI_Abort */
    else if (write(2, message, strlen(message)) < 0) {}
    _exit(endings[number].status);
    return unused;
}

/* For a thread that does not block the signals. A forked child has no watcher. */
static void forward(int number) {
    if (getpid() == owner) {
        pthread_kill(watcher, number);
    } else {
        signal(number, SIG_DFL);
        raise(number);
    }
}

void set_ending(int number, int status, const char *message) {
    endings[number].status = status;
    strncpy(endings[number].message, message, sizeof endings[number].message - 1);
}

/* Takes over the signals that have an ending, and sends `bell_signal` to the calling thread when
 * one comes. Threads that start later inherit the block. Returns 0, or an error number. */
int start(int bell_signal) {
    sigset_t before;
    sigemptyset(&watched);
    for (int number = 1; number < SIGNALS; number++)
        if (endings[number].status) sigaddset(&watched, number);
    pthread_sigmask(SIG_BLOCK, &watched, &before);
    if (owner != getpid()) {
        main_thread = pthread_self();
        bell = bell_signal;
        int error = pthread_create(&watcher, NULL, watch, NULL);
        if (error) {
            pthread_sigmask(SIG_SETMASK, &before, NULL);
            return error;
        }
        owner = getpid();
    }
    struct sigaction action = {.sa_handler = forward, .sa_flags = SA_RESTART};
    sigemptyset(&action.sa_mask);
    for (int number = 1; number < SIGNALS; number++)
        if (endings[number].status) sigaction(number, &action, NULL);
    return 0;
}
