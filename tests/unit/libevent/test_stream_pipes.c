/* Streams on pipes and terminals, mostly talking to real child processes. SIGPIPE is left fatal. */
#include "stream_fixture.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/file.h>
#include <sys/wait.h>
#include <termios.h>

/* Starts a shell on `command`, and closes its two descriptors here. */
static pid_t spawn(const char *command, int input, int output)
{
    const pid_t child = fork();

    if (child == 0) {
        dup2(input, STDIN_FILENO);
        dup2(output, STDOUT_FILENO);
        execl("/bin/sh", "sh", "-c", command, (char *)NULL);
        _exit(127);
    }
    close(input);
    if (output != input)
        close(output);
    return child;
}

static void attach(struct recorder *recorder, int fd)
{
    recorder_attach(recorder, env.loop, plain_transport(fd, false));
}

static pid_t spawn_on_pipes(const char *command, struct recorder *writer, struct recorder *reader)
{
    int down[2], up[2];

    assert_int_equal(pipe2(down, O_CLOEXEC) | pipe2(up, O_CLOEXEC), 0);
    attach(writer, down[1]);
    attach(reader, up[0]);
    return spawn(command, down[0], up[1]);
}

static void assert_exits_cleanly(pid_t child)
{
    int status;

    assert_int_equal(waitpid(child, &status, 0), child);
    assert_int_equal(status, 0);
}

TEST(a_megabyte_goes_through_cat_and_a_shutdown_ends_it)
{
    struct recorder writer = {.to_send = MIB}, reader = {0};
    const pid_t child = spawn_on_pipes("exec cat", &writer, &reader);

    TICK_UNTIL(reader.eofs);
    assert_int_equal(reader.received, MIB);
    assert_int_equal(writer.closes, 1);
    assert_int_equal(writer.error, 0);
    weir_stream_shutdown(reader.stream);
    TICK_UNTIL(reader.closes);
    assert_int_equal(reader.error, 0);
    assert_exits_cleanly(child);
}

TEST(closing_sends_all_and_waits_out_no_linger)
{
    for (uint32_t linger_ms = 0; linger_ms <= 1000000; linger_ms += 1000000) {
        struct recorder writer = {0}, reader = {0};
        const pid_t child = spawn_on_pipes("exec cat", &writer, &reader);

        recorder_write(&writer, PATTERN_SPAN);
        weir_stream_close(writer.stream, linger_ms);
        TICK_UNTIL(reader.eofs);
        assert_int_equal(reader.received, PATTERN_SPAN);
        assert_int_equal(writer.error, 0);
        recorder_finish(&reader);
        assert_exits_cleanly(child);
    }
}

TEST(a_child_that_stops_reading_gives_epipe_and_its_output_still_comes)
{
    struct recorder writer = {0}, reader = {0};
    const pid_t child = spawn_on_pipes("exec head -c 10", &writer, &reader);

    recorder_write(&writer, PATTERN_SPAN);
    TICK_UNTIL(writer.closes);
    TICK_UNTIL(reader.eofs);
    assert_int_equal(writer.error, -EPIPE);
    assert_int_equal(reader.received, 10);
    recorder_finish(&reader);
    assert_exits_cleanly(child);
}

TEST(an_idle_writer_hears_that_its_reader_has_left)
{
    struct recorder writer = {0};
    int ends[2];

    assert_int_equal(pipe(ends), 0);
    attach(&writer, ends[1]);
    run_until_quiet();
    assert_int_equal(writer.opens, 1);
    assert_int_equal(writer.eofs, 0);
    close(ends[0]);
    run_until_quiet();
    assert_int_equal(writer.eofs, 1);
    recorder_finish(&writer);
}

TEST(a_paused_writer_that_shuts_down_ends_once_it_is_resumed_or_closed)
{
    for (unsigned closes = 0; closes < 2; closes++) {
        struct recorder writer = {0};
        uint8_t bytes[200];
        int ends[2];

        assert_int_equal(pipe2(ends, O_NONBLOCK), 0);
        attach(&writer, ends[1]);
        run_until_quiet();
        weir_stream_pause(writer.stream);
        recorder_write(&writer, 100);
        weir_stream_shutdown(writer.stream);
        run_until_quiet();
        assert_int_equal(read(ends[0], bytes, sizeof bytes), 100);
        assert_int_equal(writer.closes, 0);
        if (closes)
            weir_stream_close(writer.stream, 0);
        else
            weir_stream_resume(writer.stream);
        run_until_quiet();
        assert_true(writer.closes == 1 && writer.error == 0);
        assert_int_equal(read(ends[0], bytes, sizeof bytes), 0);
        close(ends[0]);
    }
}

TEST(a_paused_reader_loses_nothing_when_its_writer_leaves)
{
    struct recorder reader = {0};
    int ends[2];

    assert_int_equal(pipe(ends), 0);
    attach(&reader, ends[0]);
    run_until_quiet();
    weir_stream_pause(reader.stream);
    assert_int_equal(write(ends[1], pattern_at(0), 1000), 1000);
    close(ends[1]);
    advance_clock(5000);
    assert_int_equal(reader.closes, 0);
    weir_stream_resume(reader.stream);
    run_until_quiet();
    assert_int_equal(reader.received, 1000);
    assert_int_equal(reader.eofs, 1);
    recorder_finish(&reader);
}

TEST(writing_to_a_pipes_reading_end_is_an_error)
{
    struct recorder reader = {0};
    int ends[2];

    assert_int_equal(pipe(ends), 0);
    attach(&reader, ends[0]);
    recorder_write(&reader, 1);
    TICK_UNTIL(reader.closes);
    assert_int_equal(reader.error, -EBADF);
    close(ends[1]);
}

/* Makes a pseudo-terminal, and fills in the name of its other side. */
static int open_master(char *name, size_t size)
{
    const int master = posix_openpt(O_RDWR | O_NOCTTY | O_CLOEXEC);

    if (master < 0)
        skip(); /* A bare chroot has no terminals. */
    assert_int_equal(grantpt(master) | unlockpt(master) | ptsname_r(master, name, size), 0);
    return master;
}

static pid_t spawn_on_terminal(const char *command, struct recorder *recorder)
{
    struct termios settings;
    char name[64];
    const int master = open_master(name, sizeof name);
    const int slave = open(name, O_RDWR | O_NOCTTY | O_CLOEXEC);

    assert_int_equal(tcgetattr(slave, &settings), 0);
    cfmakeraw(&settings);
    assert_int_equal(tcsetattr(slave, TCSANOW, &settings), 0);
    attach(recorder, master);
    return spawn(command, slave, slave);
}

TEST(a_child_on_a_terminal_is_heard_to_its_end)
{
    struct recorder recorder = {0};
    const pid_t child = spawn_on_terminal("test -t 0 && exec head -c 100000", &recorder);

    weir_stream_set_watermarks(recorder.stream, 0, SIZE_MAX); /* The child writes as it reads. */
    recorder_write(&recorder, 100000);
    TICK_UNTIL(recorder.eofs);
    assert_int_equal(recorder.received, 100000);
    weir_stream_close(recorder.stream, 0);
    TICK_UNTIL(recorder.closes);
    assert_int_equal(recorder.error, 0);
    assert_exits_cleanly(child);
}

TEST(a_child_that_leaves_a_full_terminal_gives_its_last_words_and_then_epipe)
{
    struct recorder recorder = {0};
    const pid_t child = spawn_on_terminal("exec head -c 10", &recorder);

    recorder_write(&recorder, PATTERN_SPAN);
    TICK_UNTIL(recorder.closes);
    assert_int_equal(recorder.received, 10);
    assert_int_equal(recorder.error, -EPIPE);
    assert_exits_cleanly(child);
}

TEST(the_next_program_in_a_pipeline_can_write_more_than_the_pipe_holds)
{
    struct recorder first = {0};
    char bytes[4096];
    size_t total = 0;
    int ends[2];

    assert_int_equal(pipe2(ends, O_CLOEXEC), 0);
    attach(&first, dup(ends[1]));
    recorder_write(&first, 10);
    weir_stream_close(first.stream, 0);
    TICK_UNTIL(first.closes);

    const pid_t next = spawn("exec head -c 500000", open("/dev/zero", O_RDONLY), ends[1]);

    usleep(100000); /* It fills the pipe, and must then wait. */
    for (ssize_t length; (length = read(ends[0], bytes, sizeof bytes)) > 0;)
        total += (size_t)length;
    assert_int_equal(total, 10 + 500000);
    assert_exits_cleanly(next);
    close(ends[0]);
}

TEST(a_terminal_keeps_its_lock_and_is_left_blocking)
{
    struct recorder recorder = {0};
    char name[64];
    const int master = open_master(name, sizeof name);
    const int locked = open(name, O_RDWR | O_NOCTTY), rival = open(name, O_RDWR | O_NOCTTY);

    assert_int_equal(flock(locked, LOCK_EX), 0);
    attach(&recorder, locked);
    assert_int_equal(flock(rival, LOCK_EX | LOCK_NB), -1);

    const int shell = dup(locked);

    recorder_finish(&recorder);
    assert_false(fcntl(shell, F_GETFL) & O_NONBLOCK);
    close(shell);
    close(rival);
    close(master);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STREAM_TEST(a_megabyte_goes_through_cat_and_a_shutdown_ends_it),
        STREAM_TEST(closing_sends_all_and_waits_out_no_linger),
        STREAM_TEST(a_child_that_stops_reading_gives_epipe_and_its_output_still_comes),
        STREAM_TEST(an_idle_writer_hears_that_its_reader_has_left),
        STREAM_TEST(a_paused_writer_that_shuts_down_ends_once_it_is_resumed_or_closed),
        STREAM_TEST(a_paused_reader_loses_nothing_when_its_writer_leaves),
        STREAM_TEST(writing_to_a_pipes_reading_end_is_an_error),
        STREAM_TEST(a_child_on_a_terminal_is_heard_to_its_end),
        STREAM_TEST(a_child_that_leaves_a_full_terminal_gives_its_last_words_and_then_epipe),
        STREAM_TEST(the_next_program_in_a_pipeline_can_write_more_than_the_pipe_holds),
        STREAM_TEST(a_terminal_keeps_its_lock_and_is_left_blocking),
    };

    signal(SIGPIPE, SIG_DFL);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
