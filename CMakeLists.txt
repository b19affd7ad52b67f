cmake_minimum_required(VERSION 3.18)
project(heat2mqtt VERSION 0.1.0 LANGUAGES C DESCRIPTION "MQTT gateway for heat meters and controllers")

option(HEAT2MQTT_TESTS "Build the unit tests and test tools (needs cmocka and libmodbus)" OFF)
option(HEAT2MQTT_FUZZ "Link the fuzz targets among the tests with libFuzzer (needs clang)" OFF)
option(HEAT2MQTT_WERROR "Treat compiler warnings as errors" OFF)
set(HEAT2MQTT_SANITIZE "" CACHE STRING "Sanitizers to build with, such as address,undefined")

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE RelWithDebInfo CACHE STRING "" FORCE)
endif()
set(CMAKE_C_STANDARD 11)
set(CMAKE_C_STANDARD_REQUIRED ON)
set(CMAKE_C_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

# A 64-bit time_t keeps dates past 2038 on 32-bit boards.
add_compile_definitions(_GNU_SOURCE _FILE_OFFSET_BITS=64 _TIME_BITS=64 HEAT2MQTT_VERSION="${PROJECT_VERSION}")
add_compile_options(-Wall -Wextra)
set(STRICT_WARNINGS -Wconversion -Wshadow $<$<BOOL:${HEAT2MQTT_WERROR}>:-Werror>)
if(HEAT2MQTT_SANITIZE)
  add_compile_options(-fsanitize=${HEAT2MQTT_SANITIZE} -fno-sanitize-recover=all -fno-omit-frame-pointer)
  add_link_options(-fsanitize=${HEAT2MQTT_SANITIZE})
endif()

# A reading passes through many small functions in many files. Joining them at link time saves processor time.
include(CheckIPOSupported)
check_ipo_supported(RESULT CAN_OPTIMISE_AT_LINK_TIME)
set(CMAKE_INTERPROCEDURAL_OPTIMIZATION_RELWITHDEBINFO ${CAN_OPTIMISE_AT_LINK_TIME})

find_package(Threads REQUIRED)
find_package(PkgConfig REQUIRED)
pkg_check_modules(CJSON REQUIRED IMPORTED_TARGET libcjson)

add_subdirectory(src)
include(deploy/packaging.cmake)
if(HEAT2MQTT_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
