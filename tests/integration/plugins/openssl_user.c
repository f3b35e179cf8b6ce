/* A plain OpenSSL program. */
#include <openssl/buffer.h>

#include "scene.h"
#include "tls_talk.h"

static void talk(void)
{
    CHECK(tls_talk());
}

static void forks(void)
{
    fork_around(talk);
}

/* Takes a memory BIO's bytes for its own, as programs do after encoding base64. */
static void frees(void)
{
    static const char bytes[8000];
    BIO *memory = BIO_new(BIO_s_mem()), *encoder = BIO_push(BIO_new(BIO_f_base64()), memory);
    BUF_MEM *text;

    CHECK(BIO_write(encoder, bytes, sizeof bytes) == sizeof bytes && BIO_flush(encoder) == 1);
    BIO_get_mem_ptr(memory, &text);
    CHECK(BIO_set_close(memory, BIO_NOCLOSE) == 1);
    BIO_free_all(encoder);
    CHECK(text->length > 10000);
    free(text->data);
    free(text);
    free(OPENSSL_malloc(16712)); /* The size of a record's buffer. */
}

static pthread_barrier_t talked;

static void *talk_and_stay(void *stay)
{
    talk();
    pthread_barrier_wait(&talked);
    while (stay)
        pause();
    return NULL;
}

/* Returns from main after one thread has ended, and while another lives. */
static void threads(void)
{
    pthread_t ending, staying;

    talk();
    pthread_barrier_init(&talked, NULL, 2);
    CHECK(pthread_create(&ending, NULL, talk_and_stay, NULL) == 0);
    pthread_barrier_wait(&talked);
    pthread_join(ending, NULL);
    CHECK(pthread_create(&staying, NULL, talk_and_stay, &talked) == 0);
    pthread_detach(staying);
    pthread_barrier_wait(&talked);
}

static void *hook_realloc(void *block, size_t size, const char *file, int line)
{
    (void)file;
    (void)line;
    return own_realloc(block, size);
}

static void *hook_malloc(size_t size, const char *file, int line)
{
    return hook_realloc(NULL, size, file, line);
}

static void hook_free(void *block, const char *file, int line)
{
    (void)file;
    (void)line;
    own_free(block);
}

static void check_allocator(CRYPTO_malloc_fn allocate, CRYPTO_realloc_fn resize,
                            CRYPTO_free_fn release)
{
    CRYPTO_malloc_fn present_malloc;
    CRYPTO_realloc_fn present_realloc;
    CRYPTO_free_fn present_free;

    CRYPTO_get_mem_functions(&present_malloc, &present_realloc, &present_free);
    CHECK(present_malloc == allocate && present_realloc == resize && present_free == release);
}

static void own_allocator(void)
{
    check_allocator(CRYPTO_malloc, CRYPTO_realloc, CRYPTO_free);
    CHECK(CRYPTO_set_mem_functions(hook_malloc, hook_realloc, hook_free) == 1);
    check_allocator(hook_malloc, hook_realloc, hook_free);
    talk();
    CHECK(own_taken > 0);
}

static void late_allocator(void)
{
    talk();
    CHECK(CRYPTO_set_mem_functions(hook_malloc, hook_realloc, hook_free) == 0);
    talk();
    CHECK(own_taken == 0);
}

static void no_bytes(void)
{
    void *block = OPENSSL_malloc(0);

    puts(block ? "a block" : "NULL");
    OPENSSL_free(block);
}

int main(int argc, char **argv)
{
    static const struct scene scenes[] = {
        {"talk", talk},
        {"forks", forks},
        {"no-bytes", no_bytes},
        {"frees", frees},
        {"threads", threads},
        {"own-allocator", own_allocator},
        {"late-allocator", late_allocator},
        {NULL, NULL},
    };

    return play(scenes, argc, argv);
}
