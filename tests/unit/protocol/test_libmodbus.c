/* The Modbus client against libmodbus as an independent server, over RTU and TCP. */
#include "support/check.h"
#include "support/scripted_line.h"

#include "heat2mqtt/drivers/modbus.h"
#include "heat2mqtt/util/bytes.h"

#include <modbus/modbus.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#define ADDRESS 17
#define REGISTERS 200
#define BITS 2000

struct server {
    modbus_t *context;
    modbus_mapping_t *memory;
    int fd;
    pthread_t thread;
    struct peer peer;
    struct modbus_state modbus;
    struct error error;
};

static void *serve(void *context)
{
    struct server *server = context;
    uint8_t request[MODBUS_MAX_ADU_LENGTH];
    for (int size = 0; (size = modbus_receive(server->context, request)) > 0;)
        modbus_reply(server->context, request, size, server->memory);
    return NULL;
}

static int start(void **state, bool is_tcp)
{
    static struct server server;
    char port[64];
    const int fd = is_tcp ? listen_on_loopback("modbus-tcp", port) : open_pty(port);
    server = (struct server){
        .context = is_tcp ? modbus_new_tcp("127.0.0.1", 0) : modbus_new_rtu(port, 115200, 'N', 8, 1),
        .memory = modbus_mapping_new(BITS, BITS, REGISTERS, REGISTERS),
        .peer = {.line = line_new(port, false),
                 .settings = {.baud = 115200, .parity = PARITY_EVEN},
                 .protocol = &modbus_wire,
                 .state = &server.modbus,
                 .address.number = ADDRESS,
                 .timeout_ms = PATIENT_MS},
    };
    for (int i = 0; i < REGISTERS; i++)
        server.memory->tab_input_registers[i] = (uint16_t)(0xFF00 + i);
    for (int i = 0; i < BITS; i++)
        server.memory->tab_input_bits[i] = i % 3 == 0;
    assert_int_equal(line_open(server.peer.line, &server.error), STATUS_OK);
    server.fd = is_tcp ? accept(fd, NULL, NULL) : dup(fd);
    close(fd);
    modbus_set_socket(server.context, server.fd);
    modbus_set_slave(server.context, ADDRESS);
    *state = &server;
    return pthread_create(&server.thread, NULL, serve, &server);
}

static int start_rtu(void **state)
{
    return start(state, false);
}

static int start_tcp(void **state)
{
    return start(state, true);
}

static void stop(struct server *server)
{
    line_free(server->peer.line);
    pthread_join(server->thread, NULL);
    close(server->fd);
    modbus_free(server->context);
}

static void check_reads(struct peer *peer, struct error *error)
{
    uint8_t data[BITS];
    assert_int_equal(modbus_read(peer, MODBUS_READ_INPUT, 75, 125, data, error), STATUS_OK);
    for (size_t i = 0; i < 125; i++)
        assert_int_equal(bytes_be16(data + 2 * i), 0xFF00 + 75 + i);
    assert_int_equal(modbus_read(peer, MODBUS_READ_DISCRETE, 1, BITS - 1, data, error), STATUS_OK);
    for (size_t i = 0; i < BITS - 1; i++)
        assert_int_equal(data[i], (i + 1) % 3 == 0);

    assert_int_equal(modbus_read(peer, MODBUS_READ_INPUT, REGISTERS, 1, data, error), STATUS_NO_ADDRESS);
    assert_int_equal(modbus_last_exception(peer), 2);
    assert_int_equal(modbus_read(peer, MODBUS_READ_INPUT, 0, 126, data, error), STATUS_INVALID);

    struct modbus_call call = {.request = (const uint8_t[]){MODBUS_REPORT_ID}, .request_size = 1};
    assert_int_equal(modbus_call(peer, &call, error), STATUS_OK);
    assert_memory_equal(call.reply + 4, "LMB", 3);
    assert_int_equal(modbus_last_exception(peer), -1);
}

static void every_function_works(void **state)
{
    struct server *server = *state;
    struct peer *peer = &server->peer;
    struct error *error = &server->error;
    const uint8_t words[] = {0x12, 0x34, 0xAB, 0xCD};
    const uint8_t bits[] = {1, 0, 1, 1, 0, 0, 0, 1, 1, 0};
    assert_int_equal(modbus_write(peer, MODBUS_WRITE_REGISTER, 3, 1, words, false, error), STATUS_OK);
    assert_int_equal(modbus_write(peer, MODBUS_WRITE_REGISTERS, 10, 2, words, false, error), STATUS_OK);
    assert_int_equal(modbus_write(peer, MODBUS_WRITE_COIL, 4, 1, bits, false, error), STATUS_OK);
    assert_int_equal(modbus_write(peer, MODBUS_WRITE_COILS, 21, 10, bits, false, error), STATUS_OK);
    assert_int_equal(peer->writes_sent, 4);

    uint8_t data[sizeof bits];
    assert_int_equal(modbus_read(peer, MODBUS_READ_HOLDING, 10, 2, data, error), STATUS_OK);
    assert_memory_equal(data, words, sizeof words);
    assert_int_equal(modbus_read(peer, MODBUS_READ_COILS, 21, 10, data, error), STATUS_OK);
    assert_memory_equal(data, bits, sizeof bits);
    check_reads(peer, error);

    stop(server);
    assert_int_equal(server->memory->tab_registers[3], 0x1234);
    assert_int_equal(server->memory->tab_registers[11], 0xABCD);
    assert_int_equal(server->memory->tab_bits[4], 1);
    assert_memory_equal(server->memory->tab_bits + 21, bits, sizeof bits);
    modbus_mapping_free(server->memory);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(every_function_works, start_rtu),
        cmocka_unit_test_setup(every_function_works, start_tcp),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
