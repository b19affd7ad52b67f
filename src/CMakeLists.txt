set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})

# The simulator shares no code with the gateway, so that a misreading in one shows against the other.
file(GLOB_RECURSE SIM_SOURCES CONFIGURE_DEPENDS sim/*.c)
if(SIM_SOURCES)
  add_executable(heat2mqtt-sim ${SIM_SOURCES})
  target_compile_options(heat2mqtt-sim PRIVATE ${STRICT_WARNINGS})
  target_link_libraries(heat2mqtt-sim PRIVATE PkgConfig::CJSON Threads::Threads m)
endif()
