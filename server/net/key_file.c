/* Reads a file of certificates or keys, and finds its PEM blocks. The file is read once, so it may
 * be a pipe. OpenSSL's own PEM reader needs the line ends intact, so only its base64 is used.
 */
#include "net/key_file.h"

#include <errno.h>
#include <openssl/evp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "log.h"

enum {
    MAX_FILE_SIZE = 1024 * 1024
};

static const char begin_mark[] = "-----BEGIN ";
static const char end_mark[] = "-----END ";
static const char dashes[] = "-----";

bool key_file_refuse(const struct key_file *file, const char *why)
{
    log_error("%s '%s': %s", file->flag, file->path, why);
    return false;
}

/* PEM is printable ASCII, and needs no line ends to be understood. Keeping only those characters
 * undoes byte-order marks, UTF-16 and every kind of line end. */
static void keep_printable(const unsigned char *bytes, size_t length, char *text)
{
    for (size_t i = 0; i < length; i++) {
        if (bytes[i] >= ' ' && bytes[i] <= '~')
            *text++ = (char)bytes[i];
    }
    *text = '\0';
}

bool key_file_read(struct key_file *file)
{
    struct stat facts;

    /* Opening a named pipe would block the thread, which by now is serving clients. */
    if (file->again && stat(file->path, &facts) == 0 && !S_ISREG(facts.st_mode))
        return key_file_refuse(file, "only a regular file can be read again");

    FILE *in = fopen(file->path, "rbe");
    if (!in)
        return key_file_refuse(file, strerror(errno));

    setvbuf(in, NULL, _IONBF, 0); /* stdio's buffer would keep a copy of the key. */
    file->bytes = malloc(MAX_FILE_SIZE + 1);
    if (file->bytes)
        file->length = fread(file->bytes, 1, MAX_FILE_SIZE + 1, in);
    bool failed = !file->bytes || ferror(in);
    int error = errno;
    fclose(in);

    if (failed)
        return key_file_refuse(file, strerror(error));
    if (file->length > MAX_FILE_SIZE)
        return key_file_refuse(file,
                               "the file is over 1 MiB, too large for a certificate or a key");
    file->text = malloc(file->length + 1);
    file->block = malloc(file->length + 1);
    if (!file->text || !file->block)
        return key_file_refuse(file, strerror(ENOMEM));
    keep_printable(file->bytes, file->length, file->text);
    return file->text[strspn(file->text, " ")] != '\0' ||
           key_file_refuse(file, "the file is empty");
}

static void wipe_and_free(void *copy, size_t length)
{
    if (copy)
        OPENSSL_cleanse(copy, length);
    free(copy);
}

void key_file_clear(struct key_file *file)
{
    wipe_and_free(file->bytes, file->length);
    wipe_and_free(file->text, file->length);
    wipe_and_free(file->block, file->length);
}

const char *pem_find(const char *text, const char *const *labels)
{
    for (; (text = strstr(text, begin_mark)) != NULL; text += strlen(begin_mark)) {
        const char *name = text + strlen(begin_mark);
        size_t length = strcspn(name, "-");

        for (const char *const *label = labels; *label; label++) {
            size_t wanted = strlen(*label);

            if (length >= wanted && memcmp(name + length - wanted, *label, wanted) == 0)
                return text;
        }
    }
    return NULL;
}

/* Returns how many characters at `at` stand for a line end or a margin: a space, or an escape as in
 * JSON, YAML and environment files. Some JSON escapes the slash too, which stays. */
static size_t filler_length(const char *at)
{
    if (*at != '\\')
        return *at == ' ';
    return at[1] == 'n' || at[1] == 'r' ? 2 : 1;
}

long key_file_decode(struct key_file *file, const char *begin)
{
    const char *at = strstr(begin + strlen(begin_mark), dashes);
    const char *end = at ? strstr(at + strlen(dashes), dashes) : NULL;
    if (!end || strncmp(end, end_mark, strlen(end_mark)) != 0)
        return 0;

    unsigned char group[4];
    size_t grouped = 0;
    long length = 0;
    for (at += strlen(dashes); at < end;) {
        size_t skipped = filler_length(at);

        if (skipped == 0)
            group[grouped++] = (unsigned char)*at++;
        at += skipped;
        if (grouped < sizeof(group))
            continue;
        if (EVP_DecodeBlock(file->block + length, group, sizeof(group)) != 3)
            return 0;
        length += 3 - (group[2] == '=') - (group[3] == '=');
        grouped = 0;
    }
    return grouped == 0 ? length : 0;
}
