/* Messages for the operator. Nothing that a client sent is ever passed here. */
#ifndef SERVER_LOG_H
#define SERVER_LOG_H

#include <stdbool.h>

/* Prints one line on standard error, for a fault or other news. Returns false, so that a failing
 * function can end with it. */
__attribute__((format(printf, 1, 2))) bool log_error(const char *format, ...);

#endif
