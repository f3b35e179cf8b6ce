/* Puts the preload between each event_base and its backend, which is epoll, poll or select. */
#ifndef WEIR_PRELOAD_BACKEND_H
#define WEIR_PRELOAD_BACKEND_H

/* For the loops that start from now on. Call it before main. */
void weir__backend_start(void);

#endif
