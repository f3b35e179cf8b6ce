# A user's project. `./run check package` copies it out of the tree and builds it.
cmake_minimum_required(VERSION 3.16)
project(user C CXX)

if(WEIR_SOURCE)
  include(FetchContent)
  FetchContent_Declare(weir GIT_REPOSITORY "${WEIR_SOURCE}" GIT_TAG HEAD)
  FetchContent_MakeAvailable(weir)
else()
  find_package(weir 1.0 REQUIRED COMPONENTS libevent openssl)
endif()

add_executable(core core.c)
target_link_libraries(core weir::weir)
add_executable(plugins plugins.c)
target_link_libraries(plugins weir::libevent weir::openssl)
add_executable(owner owner.cc)
target_link_libraries(owner weir::weir)

if(WEIR_SOURCE)
  return()
endif()
# Programs that are older than weir's CMake files find it this way.
find_package(PkgConfig REQUIRED)
pkg_check_modules(WEIR_PLUGINS REQUIRED IMPORTED_TARGET weir-libevent weir-openssl)
add_executable(plugins-by-pkg-config plugins.c)
target_link_libraries(plugins-by-pkg-config PkgConfig::WEIR_PLUGINS)
