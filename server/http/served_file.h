/* The file behind /file, as one thread has it open. */
#ifndef SERVER_HTTP_SERVED_FILE_H
#define SERVER_HTTP_SERVED_FILE_H

#include <sys/stat.h>
#include <weir.h>

/* Starts zeroed, but for its path. */
struct served_file {
    const char *path;     /* NULL if there is none to serve. */
    weir_chain *contents; /* The whole file, as a range that replies share. NULL until it opens. */
    struct stat opened;   /* What it was like then. */
};

/* Returns NULL if `path` could be served now, and otherwise why not. */
const char *served_file_check(const char *path);

/* Makes `contents` what the path names now. Returns 0; -ENOENT if that is nothing, or no regular
 * file; or another negative errno. */
int served_file_refresh(struct served_file *file, weir_pool *pool);

/* Replies that are under way keep the file open. */
void served_file_close(struct served_file *file);

#endif
