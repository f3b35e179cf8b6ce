# A user's project. `./run check package` copies it out of the tree and builds it.
cmake_minimum_required(VERSION 3.16)
project(user C)

find_package(PkgConfig REQUIRED)
pkg_check_modules(WEIR REQUIRED IMPORTED_TARGET weir)
pkg_check_modules(WEIR_PLUGINS REQUIRED IMPORTED_TARGET weir-libevent weir-openssl)

add_executable(core core.c)
target_link_libraries(core PkgConfig::WEIR)
add_executable(plugins plugins.c)
target_link_libraries(plugins PkgConfig::WEIR_PLUGINS)
