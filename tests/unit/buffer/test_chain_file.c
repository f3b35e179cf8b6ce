/* Chains that hold ranges of files: what each chain, cursor and account call does with them. */
#include "chain_fixture.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

static int file;
static uint8_t out[NOISE_LENGTH];

static int file_setup(void **state)
{
    file = noise_file();
    return chain_setup(state);
}

static int faulty_file_setup(void **state)
{
    file = noise_file();
    return unpooled_chain_setup(state);
}

static int file_teardown(void **state)
{
    close(file);
    return chain_teardown(state);
}

#define FILE_TEST(test) cmocka_unit_test_setup_teardown(test, file_setup, file_teardown)

static void append_file(weir_chain *to, size_t start, size_t length)
{
    assert_int_equal(weir_chain_append_file(to, file, (off_t)start, length), 0);
}

/* Makes the chain the first 3,000 bytes of the noise, with the middle third in the file. */
static void sandwich(void)
{
    append(chain, noise, 1000);
    append_file(chain, 1000, 1000);
    append(chain, noise + 2000, 1000);
}

static int lowest_free_descriptor(void)
{
    const int fd = fcntl(file, F_DUPFD, STDERR_FILENO + 1);

    close(fd);
    return fd;
}

static void a_terabyte_costs_the_pool_nothing(UNUSED void **state)
{
    const size_t length = MIB * MIB;
    char last = 'x';

    assert_int_equal(ftruncate(file, (off_t)length), 0);
    append_file(chain, 0, length);
    assert_int_equal(weir_chain_share(other, chain, 1, length - 1), 0);
    assert_int_equal(weir_chain_file_length(other), length - 1);
    weir_chain_compact(other);
    assert_int_equal(weir_chain_drain(other, length - 2), length - 2);
    assert_int_equal(weir_chain_remove(other, &last, 1), 1);
    assert_int_equal(last, 0);
    assert_int_equal(fixture_stats(pool).peak_held_bytes, 0);
}

static void one_descriptor_lasts_as_long_as_any_of_the_bytes(UNUSED void **state)
{
    const int own = dup(file);
    const int duplicate = lowest_free_descriptor();

    assert_int_equal(lseek(own, 7, SEEK_SET), 7);
    assert_int_equal(weir_chain_append_file(chain, own, 0, 100), 0);
    assert_int_equal(fcntl(duplicate, F_GETFD), FD_CLOEXEC);
    const int next = lowest_free_descriptor();

    assert_int_equal(weir_chain_share(other, chain, 50, 10), 0);
    assert_int_equal(lowest_free_descriptor(), next);
    close(own);
    weir_chain_truncate(chain, 0);
    assert_bytes(other, noise + 50, 10);
    assert_int_equal(lseek(file, 0, SEEK_CUR), 7);
    weir_chain_drain(other, 10);
    assert_int_equal(fcntl(duplicate, F_GETFD), -1);
}

static void assert_refused(int fd, int error)
{
    assert_true(fd >= 0);
    assert_int_equal(weir_chain_append_file(chain, fd, 0, 0), error);
    close(fd);
}

static void what_is_not_a_range_of_a_readable_file_is_refused(UNUSED void **state)
{
    const int free_before = lowest_free_descriptor();
    char path[32];
    int ends[2];

    assert_int_equal(weir_chain_append_file(chain, file, -1, 1), -ERANGE);
    assert_int_equal(weir_chain_append_file(chain, file, 1, NOISE_LENGTH), -ERANGE);
    assert_int_equal(weir_chain_append_file(chain, file, 1, SIZE_MAX), -ERANGE);
    assert_int_equal(weir_chain_append_file(chain, file, NOISE_LENGTH + 1, 0), -ERANGE);
    assert_int_equal(weir_chain_append_file(chain, file, NOISE_LENGTH, 0), 0);
    assert_int_equal(weir_chain_append_file(chain, -1, 0, 1), -EBADF);
    snprintf(path, sizeof path, "/proc/self/fd/%d", file);
    assert_refused(open(path, O_WRONLY), -EBADF);
    assert_refused(open(path, O_PATH), -EBADF);
    assert_refused(open("/", O_RDONLY), -EINVAL);
    assert_int_equal(pipe(ends), 0);
    close(ends[1]);
    assert_refused(ends[0], -EINVAL);
    weir_chain_set_max_length(chain, 10);
    assert_int_equal(weir_chain_append_file(chain, file, 0, 11), -EMSGSIZE);
    assert_bytes(chain, "", 0);
    assert_int_equal(lowest_free_descriptor(), free_before);
}

static void a_file_that_takes_only_aligned_reads_is_refused(UNUSED void **state)
{
    const int fd = open("/proc/self/exe", O_RDONLY);

    if (fcntl(fd, F_SETFL, O_DIRECT)) {
        close(fd);
        skip(); /* This file system has no O_DIRECT. */
    }
    assert_refused(fd, -EINVAL);
}

static void running_out_of_descriptors_changes_nothing(UNUSED void **state)
{
    struct rlimit limit;

    getrlimit(RLIMIT_NOFILE, &limit);
    setrlimit(RLIMIT_NOFILE, &(struct rlimit){(rlim_t)lowest_free_descriptor(), limit.rlim_max});
    const int result = weir_chain_append_file(chain, file, 0, 1);

    setrlimit(RLIMIT_NOFILE, &limit);
    assert_int_equal(result, -EMFILE);
    assert_bytes(chain, "", 0);
}

static ssize_t append_more_file(void)
{
    return weir_chain_append_file(chain, file, 4000, 1000);
}

static ssize_t pull_up_from_file(void)
{
    return weir_chain_pullup(other, 10) ? 0 : -errno;
}

static ssize_t remove_slice_from_file(void)
{
    weir_slice slice = weir_chain_remove_slice(other, 10);

    if (!slice.length)
        return -errno;
    weir_slice_release(&slice);
    return 0;
}

static void running_out_of_memory_changes_nothing(UNUSED void **state)
{
    for (size_t start = 0; start < 4000; start += 1000) {
        append_file(chain, start, 1000);
        append_file(other, start, 1000);
    }
    const int free_before = lowest_free_descriptor();

    assert_int_equal(survive_exhaustion(append_more_file), 0);
    assert_bytes(chain, noise, 5000);
    weir_chain_truncate(chain, 4000);
    assert_int_equal(lowest_free_descriptor(), free_before);
    assert_int_equal(survive_exhaustion(remove_slice_from_file), 0);
    assert_int_equal(survive_exhaustion(pull_up_from_file), 0);
    assert_bytes(other, noise + 10, 3990);
}

static void lending_stops_at_a_file(UNUSED void **state)
{
    struct iovec vectors[4];

    sandwich();
    assert_int_equal(weir_chain_iovecs(chain, 0, SIZE_MAX, vectors, 4), 1);
    assert_int_equal(vectors[0].iov_len, 1000);
    assert_int_equal(weir_chain_iovecs(chain, 1500, SIZE_MAX, vectors, 4), 0);
    assert_null(weir_chain_slice_at(chain, 1500).buf);
    assert_int_equal(weir_chain_slice_at(chain, 2000).length, 1000);
    assert_memory_equal(weir_chain_pullup(chain, 1500), noise, 1500);
    assert_int_equal(weir_chain_file_length(chain), 500);
}

static void searches_fail_at_a_file_and_go_on_once_it_is_read(UNUSED void **state)
{
    char line[100];

    assert_int_equal(pwrite(file, "\nthree\n", 7, 0), 7);
    append_text(chain, "one\ntwo\r");
    append_file(chain, 0, 7);
    append_text(chain, "four\n");
    assert_int_equal(weir_chain_find(chain, 0, "two\r", 4), 4);
    assert_int_equal(weir_chain_find(chain, 0, "\r\n", 2), -ENOTSUP);
    assert_int_equal(weir_chain_find(chain, 0, "four", 4), -ENOTSUP);
    assert_int_equal(weir_chain_find(chain, 10, "e", 1), -ENOTSUP);
    assert_int_equal(weir_chain_find(chain, 15, "our", 3), 16);
    assert_int_equal(weir_chain_find(chain, 15, "one", 3), -ENOENT);
    assert_int_equal(weir_chain_remove_line(chain, WEIR_EOL_LF_OR_CRLF, line, sizeof line), 3);
    for (int i = 0; i < 2; i++) {
        assert_int_equal(weir_chain_find_line(chain, WEIR_EOL_LF_OR_CRLF, NULL), -ENOTSUP);
        assert_int_equal(weir_chain_remove_line(chain, WEIR_EOL_LF_OR_CRLF, line, 1), -ENOTSUP);
    }
    assert_non_null(weir_chain_pullup(chain, 5));
    assert_int_equal(weir_chain_remove_line(chain, WEIR_EOL_LF_OR_CRLF, line, sizeof line), 3);
    assert_string_equal(line, "two");
    /* A line just after a file doesn't look back into it for a CR. */
    weir_chain_truncate(chain, 6);
    append_text(chain, "\n");
    assert_int_equal(weir_chain_find_line(chain, WEIR_EOL_CRLF, NULL), -ENOTSUP);
}

static void cursors_read_a_file_but_never_write_it(UNUSED void **state)
{
    weir_cursor cursor = {chain, 999};
    uint64_t value;

    sandwich();
    assert_int_equal(weir_cursor_read_be(&cursor, 2, &value), 0);
    assert_int_equal(value, noise[999] << 8 | noise[1000]);
    assert_int_equal(weir_cursor_read_varint(&cursor, &value), 0);
    assert_int_equal(value, noise[1001]);
    assert_int_equal(weir_cursor_write(&cursor, "x", 1), -ENOTSUP);
    cursor.position = 999;
    assert_int_equal(weir_cursor_write_le(&cursor, 2, 0), -ENOTSUP);
    assert_bytes(chain, noise, 3000);
    weir_chain_truncate(chain, 2000);
    cursor.position = 2000;
    assert_int_equal(weir_cursor_write(&cursor, noise + 2000, 10), 0);
    assert_bytes(chain, noise, 2010);
}

static void every_read_of_a_shrunk_file_fails_and_takes_nothing(UNUSED void **state)
{
    weir_cursor cursor = {chain, 1499};
    weir_slice slice;
    uint64_t value;

    sandwich();
    assert_int_equal(ftruncate(file, 1500), 0);
    assert_int_equal(weir_chain_peek(chain, 0, out, 3000), 1500);
    assert_int_equal(errno, ENODATA);
    assert_int_equal(weir_chain_keep(chain, 0, 3000, &slice), -ENODATA);
    assert_int_equal(weir_cursor_read(&cursor, out, 2), -ENODATA);
    assert_int_equal(weir_cursor_read_le(&cursor, 2, &value), -ENODATA);
    assert_int_equal(cursor.position++, 1499);
    assert_int_equal(weir_cursor_read_varint(&cursor, &value), -ENODATA);
    errno = 0;
    assert_null(weir_chain_pullup(chain, 1501));
    assert_int_equal(errno, ENODATA);
    assert_int_equal(weir_chain_remove(chain, out, 3000), 1500);
    errno = 0;
    assert_null(weir_chain_remove_slice(chain, 10).buf);
    assert_int_equal(errno, ENODATA);
    assert_int_equal(weir_chain_length(chain), 1500);
    assert_int_equal(weir_chain_file_length(chain), 500);
}

static void writes_use_sendfile_or_do_without(UNUSED void **state)
{
    /* sendfile refuses a descriptor that appends. */
    for (int flags = 0; flags <= O_APPEND; flags += O_APPEND) {
        const int copy = memfd_create("copy", 0);
        size_t calls = 0;

        fcntl(copy, F_SETFL, flags);
        append(chain, noise, 10);
        append_file(chain, 10, 100000);
        append(chain, noise + 100010, 10);
        assert_int_equal(weir_chain_write(chain, copy, SIZE_MAX), 10);
        assert_int_equal(weir_chain_write(chain, copy, 5), 5);
        for (; weir_chain_length(chain); calls++)
            assert_true(weir_chain_write(chain, copy, SIZE_MAX) > 0);
        assert_true(flags ? calls > 2 : calls == 2);
        assert_int_equal(pread(copy, out, sizeof out, 0), 100020);
        assert_memory_equal(out, noise, 100020);

        const size_t size = (size_t)lseek(file, 0, SEEK_END);

        append_file(chain, size - 1, 1);
        assert_int_equal(ftruncate(file, (off_t)size - 1), 0);
        assert_int_equal(weir_chain_write(chain, copy, SIZE_MAX), -ENODATA);
        weir_chain_drain(chain, 1);
        close(copy);
    }
}

static void accounts_count_bytes_in_files(UNUSED void **state)
{
    const weir_account_config config = {.size = sizeof config, .high_watermark = 5000};
    weir_account *account = weir_account_create(&config);

    weir_chain_set_account(chain, account);
    append_file(chain, 0, 100000);
    assert_true(weir_account_is_high(account));
    weir_slice slice = weir_chain_remove_slice(chain, SIZE_MAX);

    assert_int_equal(slice.length, 64 * KIB);
    assert_int_equal(weir_account_bytes(account), 100000 - 64 * KIB);
    weir_slice_release(&slice);
    weir_account_destroy(account);
}

/* A chain beside the bytes that it should have. */
struct twin {
    weir_chain *chain;
    size_t length;
    uint8_t flat[200 * KIB];
};

static void twin_append(struct twin *twin, const uint8_t *bytes, size_t length)
{
    memmove(twin->flat + twin->length, bytes, length);
    twin->length += length;
}

/* `seen`, unless it is NULL, must be the bytes that go. */
static void twin_drain(struct twin *twin, const void *seen, size_t length)
{
    if (seen)
        assert_true(memcmp(seen, twin->flat, length) == 0);
    twin->length -= length;
    memmove(twin->flat, twin->flat + length, twin->length);
}

static void add_at_random(uint64_t *seed, struct twin *to, struct twin *from)
{
    const size_t length = fixture_random(seed, (size_t)4 << fixture_random(seed, 12));
    const size_t start = fixture_random(seed, 10000);
    const size_t part = smaller(length, from->length);
    const size_t offset = fixture_random(seed, from->length - part + 1);

    switch (fixture_random(seed, 5)) {
    case 0:
        append(to->chain, noise + start, length);
        twin_append(to, noise + start, length);
        break;
    case 1:
        assert_int_equal(weir_chain_prepend(to->chain, noise + start, length), 0);
        memmove(to->flat + length, to->flat, to->length);
        memcpy(to->flat, noise + start, length);
        to->length += length;
        break;
    case 2:
        append_file(to->chain, start, length);
        twin_append(to, noise + start, length);
        break;
    default:
        assert_int_equal(weir_chain_share(to->chain, from->chain, offset, part), 0);
        twin_append(to, from->flat + offset, part);
    }
}

static void take_at_random(uint64_t *seed, struct twin *from, struct twin *to)
{
    const size_t length =
        smaller(fixture_random(seed, (size_t)4 << fixture_random(seed, 14)), from->length);
    weir_slice slice = {0};

    switch (fixture_random(seed, 7)) {
    case 0:
        twin_drain(from, NULL, weir_chain_drain(from->chain, length));
        break;
    case 1:
        twin_drain(from, out, weir_chain_remove(from->chain, out, length));
        break;
    case 2:
        slice = weir_chain_remove_slice(from->chain, length);
        twin_drain(from, slice.data, slice.length);
        break;
    case 3:
        weir_chain_truncate(from->chain, from->length -= length);
        weir_chain_compact(from->chain);
        break;
    case 4:
        assert_true(memcmp(weir_chain_pullup(from->chain, length), from->flat, length) == 0);
        break;
    case 5:
        assert_int_equal(weir_chain_keep(from->chain, from->length - length, length, &slice), 0);
        assert_true(!length || !memcmp(slice.data, from->flat + from->length - length, length));
        break;
    default:
        if (to == from)
            break;
        assert_int_equal(weir_chain_move(to->chain, from->chain, length), 0);
        twin_append(to, from->flat, length);
        twin_drain(from, NULL, length);
    }
    weir_slice_release(&slice);
}

static void random_calls_on_files_and_memory_keep_every_byte(UNUSED void **state)
{
    static struct twin twins[2];
    uint64_t seed = 16;

    twins[0].chain = chain;
    twins[1].chain = other;
    for (size_t round = fixture_rounds(20000); round; round--) {
        struct twin *one = &twins[fixture_random(&seed, 2)];
        struct twin *another = &twins[fixture_random(&seed, 2)];

        if (fixture_random(&seed, 5) < 2)
            add_at_random(&seed, one, another);
        else
            take_at_random(&seed, one, another);
        for (struct twin *twin = twins; twin < twins + 2; twin++) {
            assert_bytes(twin->chain, twin->flat, twin->length);
            if (twin->length > 64 * KIB)
                twin_drain(twin, NULL, weir_chain_drain(twin->chain, SIZE_MAX));
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        FILE_TEST(a_terabyte_costs_the_pool_nothing),
        FILE_TEST(one_descriptor_lasts_as_long_as_any_of_the_bytes),
        FILE_TEST(what_is_not_a_range_of_a_readable_file_is_refused),
        FILE_TEST(a_file_that_takes_only_aligned_reads_is_refused),
        FILE_TEST(running_out_of_descriptors_changes_nothing),
        cmocka_unit_test_setup_teardown(running_out_of_memory_changes_nothing, faulty_file_setup,
                                        file_teardown),
        FILE_TEST(lending_stops_at_a_file),
        FILE_TEST(searches_fail_at_a_file_and_go_on_once_it_is_read),
        FILE_TEST(cursors_read_a_file_but_never_write_it),
        FILE_TEST(every_read_of_a_shrunk_file_fails_and_takes_nothing),
        FILE_TEST(writes_use_sendfile_or_do_without),
        FILE_TEST(accounts_count_bytes_in_files),
        FILE_TEST(random_calls_on_files_and_memory_keep_every_byte),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
