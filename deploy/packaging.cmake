# What `cmake --install` and `cpack -G DEB` deliver.
set(DEPLOY_DIR ${CMAKE_CURRENT_LIST_DIR})
set(DOC_DIR share/doc/heat2mqtt)

install(TARGETS heat2mqtt heat2mqtt-sim DESTINATION bin)
install(FILES ${PROJECT_SOURCE_DIR}/README.md DESTINATION ${DOC_DIR} OPTIONAL)
# The folders keep their names, so that the manual's links still work. The models are compiled in; these
# are copies to start a correction from.
install(DIRECTORY docs conf DESTINATION ${DOC_DIR} PATTERN update-points EXCLUDE)
install(DIRECTORY deploy DESTINATION ${DOC_DIR}
        REGEX "/deploy/(debian|man|lib|demo|Containerfile|[^/]*\\.cmake|[^/]*\\.in)$" EXCLUDE
        PATTERN __pycache__ EXCLUDE)
install(SCRIPT ${DEPLOY_DIR}/unlink-sources.cmake)

foreach(page heat2mqtt.1 heat2mqtt-sim.1 heat2mqtt.cfg.5)
  string(REGEX MATCH "[0-9]$" section ${page})
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${DEPLOY_DIR}/man/${page})
  file(ARCHIVE_CREATE OUTPUT ${PROJECT_BINARY_DIR}/${page}.gz PATHS ${DEPLOY_DIR}/man/${page}
       FORMAT raw COMPRESSION GZip)
  install(FILES ${PROJECT_BINARY_DIR}/${page}.gz DESTINATION share/man/man${section})
endforeach()

install(SCRIPT ${DEPLOY_DIR}/install-service.cmake)

set(CPACK_GENERATOR DEB)
set(CPACK_SET_DESTDIR ON)
set(CPACK_INSTALL_PREFIX /usr)
set(CPACK_STRIP_FILES ON)
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS
    OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
set(CPACK_PACKAGE_CONTACT "The heat2mqtt project" CACHE STRING "The package's Maintainer field")
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION net)
set(CPACK_DEBIAN_PACKAGE_DESCRIPTION
    "Polls TSRV-043, TSRV-033/034, TVK, TV7, Alfalog 100M, ETR-02M, IM2300 and
plain Modbus devices, publishes their readings and archive records to MQTT,
and takes commands through an access gate. A simulator of the meters is
included.")
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_DEPENDS "adduser, tzdata")
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS ca-certificates)
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "mosquitto, mosquitto-clients, prometheus, prometheus-alertmanager")
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
foreach(file conffiles postinst prerm postrm)
  list(APPEND CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA ${DEPLOY_DIR}/debian/${file})
endforeach()
include(CPack)
