/* The yardstick for draining the store: Paho alone, publishing at QoS 1 as fast as it can.
 * bare_publisher URL FILE, where each line of the file is a topic, a space and a payload. */
#include <MQTTAsync.h>
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define WINDOW 100

static sem_t places;

static void on_success(void *context, MQTTAsync_successData *data)
{
    (void)context;
    (void)data;
    sem_post(&places);
}

static void on_failure(void *context, MQTTAsync_failureData *data)
{
    (void)context;
    fprintf(stderr, "bare_publisher: Paho failed with code %d\n", data->code);
    _Exit(EXIT_FAILURE);
}

static void require(int code)
{
    if (code != MQTTASYNC_SUCCESS)
        on_failure(NULL, &(MQTTAsync_failureData){.code = code});
}

static MQTTAsync connect_to(const char *url)
{
    MQTTAsync client = NULL;
    MQTTAsync_connectOptions options = MQTTAsync_connectOptions_initializer;
    options.onSuccess = on_success;
    options.onFailure = on_failure;
    require(MQTTAsync_create(&client, url, "bare", MQTTCLIENT_PERSISTENCE_NONE, NULL));
    MQTTAsync_setTraceLevel(MQTTASYNC_TRACE_FATAL);
    require(MQTTAsync_connect(client, &options));
    sem_wait(&places);
    return client;
}

static void publish_lines(MQTTAsync client, FILE *file)
{
    static char line[65536];
    for (int i = 0; i < WINDOW; i++)
        sem_post(&places);
    while (fgets(line, sizeof line, file)) {
        char *payload = line;
        const char *topic = strsep(&payload, " ");
        if (!payload)
            continue;
        MQTTAsync_responseOptions options = MQTTAsync_responseOptions_initializer;
        options.onSuccess = on_success;
        options.onFailure = on_failure;
        sem_wait(&places);
        require(MQTTAsync_send(client, topic, (int)strcspn(payload, "\n"), payload, 1, 0, &options));
    }
    for (int i = 0; i < WINDOW; i++)
        sem_wait(&places);
}

int main(int argc, char **argv)
{
    FILE *file = argc == 3 ? fopen(argv[2], "r") : NULL;
    if (!file) {
        fputs("usage: bare_publisher URL FILE\n", stderr);
        return 2;
    }
    unsetenv("http_proxy"); /* Paho would send even tcp:// through it */
    sem_init(&places, 0, 0);
    MQTTAsync client = connect_to(argv[1]);
    publish_lines(client, file);
    MQTTAsync_destroy(&client);
    fclose(file);
    return 0;
}
