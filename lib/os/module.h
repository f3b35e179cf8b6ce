/* The executable or shared object that this code was linked into. */
#ifndef WEIR_OS_MODULE_H
#define WEIR_OS_MODULE_H

/* Makes dlclose leave it loaded, as linking with -z nodelete would. */
void weir__module_keep_loaded(void);

#endif
