/* A file of certificates or keys, in whatever shape editors, mail and configuration left it. */
#ifndef SERVER_NET_KEY_FILE_H
#define SERVER_NET_KEY_FILE_H

#include <stdbool.h>
#include <stddef.h>

struct key_file {
    /* Set by the caller, who zeroes the rest. */
    const char *flag; /* That named it, for messages. */
    const char *path;
    bool again; /* It has been read before, which a pipe can't repeat. */

    unsigned char *bytes; /* As they are, which is how DER is read. */
    size_t length;
    char *text;           /* The printable ones, terminated, which is how PEM is read. */
    unsigned char *block; /* What key_file_decode last decoded. */
};

/* On failure, logs the cause. Either way, the caller calls key_file_clear. */
bool key_file_read(struct key_file *file);

/* Wipes and frees every copy of the contents. */
void key_file_clear(struct key_file *file);

/* Logs the flag, the path and `why`. Returns false. */
bool key_file_refuse(const struct key_file *file, const char *why);

/* Returns where the first PEM block in `text` begins whose label ends with one of `labels`, a list
 * that ends with NULL. Returns NULL if there is none. */
const char *pem_find(const char *text, const char *const *labels);

/* Decodes the PEM block at `begin`, in the file's text, into its `block`. Returns the length, or 0
 * if the block is damaged or cut short. */
long key_file_decode(struct key_file *file, const char *begin);

#endif
