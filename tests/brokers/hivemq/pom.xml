<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>heat2mqtt</groupId>
  <artifactId>hivemq-launcher</artifactId>
  <version>1</version>
  <description>Names the libraries that Launcher.java runs on</description>
  <dependencies>
    <dependency>
      <groupId>com.hivemq</groupId>
      <artifactId>hivemq-community-edition-embedded</artifactId>
      <version>2025.5</version>
    </dependency>
  </dependencies>
</project>
