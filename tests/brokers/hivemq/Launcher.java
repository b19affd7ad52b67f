// HiveMQ CE on loopback. ../real_brokers.py describes the arguments and the rules.
import com.hivemq.embedded.EmbeddedExtension;
import com.hivemq.embedded.EmbeddedHiveMQ;
import com.hivemq.extension.sdk.api.ExtensionMain;
import com.hivemq.extension.sdk.api.auth.PublishAuthorizer;
import com.hivemq.extension.sdk.api.auth.SimpleAuthenticator;
import com.hivemq.extension.sdk.api.auth.SubscriptionAuthorizer;
import com.hivemq.extension.sdk.api.auth.parameter.*;
import com.hivemq.extension.sdk.api.parameter.*;
import com.hivemq.extension.sdk.api.services.Services;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.concurrent.CompletionException;

public record Launcher(Path folder)
        implements ExtensionMain, SimpleAuthenticator, PublishAuthorizer, SubscriptionAuthorizer {
    private static final String CONFIG = """
        <hivemq>
          <listeners><tcp-listener><port>%s</port><bind-address>127.0.0.1</bind-address></tcp-listener></listeners>
          <mqtt><wildcard-subscriptions><enabled>%s</enabled></wildcard-subscriptions></mqtt>
          <anonymous-usage-statistics><enabled>false</enabled></anonymous-usage-statistics>
        </hivemq>
        """;

    public static void main(String[] arguments) throws IOException {
        Path folder = Path.of(arguments[1]);
        Files.writeString(folder.resolve("config.xml"), CONFIG.formatted(arguments[0], System.getenv("WILDCARDS")));
        EmbeddedExtension rules = EmbeddedExtension.builder().withId("rules").withName("rules").withVersion("1")
            .withExtensionMain(new Launcher(folder)).build();
        EmbeddedHiveMQ broker = EmbeddedHiveMQ.builder().withConfigurationFolder(folder).withEmbeddedExtension(rules)
            .withDataFolder(Files.createDirectories(folder.resolve("data")))
            .withExtensionsFolder(Files.createDirectories(folder.resolve("extensions"))).build();
        try {
            broker.start().join();
        } catch (CompletionException failure) {
            failure.printStackTrace();
            Runtime.getRuntime().halt(1); // its threads would keep the process alive
        }
        System.out.println("launched");
    }

    public void extensionStart(ExtensionStartInput input, ExtensionStartOutput output) {
        Services.securityRegistry().setAuthenticatorProvider(client -> this);
        Services.securityRegistry().setAuthorizerProvider(client -> this);
    }

    public void extensionStop(ExtensionStopInput input, ExtensionStopOutput output) {}

    public void onConnect(SimpleAuthInput input, SimpleAuthOutput output) {
        input.getConnectPacket().getUserName().ifPresent(
            user -> input.getConnectionInformation().getConnectionAttributeStore().putAsString("user", user));
        output.authenticateSuccessfully();
    }

    public void authorizePublish(PublishAuthorizerInput input, PublishAuthorizerOutput output) {
        if (refuses(input, "publish " + input.getPublishPacket().getTopic()))
            output.failAuthorization();
        else
            output.authorizeSuccessfully();
    }

    public void authorizeSubscribe(SubscriptionAuthorizerInput input, SubscriptionAuthorizerOutput output) {
        if (refuses(input, "subscribe " + input.getSubscription().getTopicFilter()))
            output.failAuthorization();
        else
            output.authorizeSuccessfully();
    }

    private boolean refuses(ClientBasedInput client, String request) {
        String user = client.getConnectionInformation().getConnectionAttributeStore().getAsString("user").orElse("");
        try {
            return user.equals("gw")
                && Files.readAllLines(folder.resolve("refused")).stream().anyMatch(request::startsWith);
        } catch (IOException error) {
            throw new UncheckedIOException(error);
        }
    }
}
