<?xml version="1.0" encoding="UTF-8"?>
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <parent>
    <groupId>io.larder</groupId>
    <artifactId>larder-parent</artifactId>
    <version>0.1.0</version>
  </parent>
  <artifactId>larder-e2e</artifactId>
  <description>Tests and benchmarks that use the built product from outside.</description>

  <properties>
    <!-- The tests' servers live too briefly to repay the optimising compiler. ChaosTest and the cluster run them as users do. -->
    <e2e.javaOptions>-XX:TieredStopAtLevel=1</e2e.javaOptions>
  </properties>

  <dependencies>
    <dependency>
      <groupId>io.larder</groupId>
      <artifactId>larder-testkit</artifactId>
      <scope>test</scope>
    </dependency>
    <dependency>
      <groupId>com.google.code.gson</groupId>
      <artifactId>gson</artifactId>
      <scope>test</scope>
    </dependency>
    <dependency>
      <groupId>com.tngtech.archunit</groupId>
      <artifactId>archunit</artifactId>
      <version>1.5.1</version>
      <scope>test</scope>
    </dependency>
  </dependencies>

  <build>
    <plugins>
      <plugin>
        <artifactId>maven-surefire-plugin</artifactId>
        <configuration>
          <environmentVariables>
            <LARDER_JAVA_OPTS>${e2e.javaOptions}</LARDER_JAVA_OPTS>
          </environmentVariables>
        </configuration>
      </plugin>
    </plugins>
  </build>

  <profiles>
    <!-- Only the tests that need a cluster, run in its network. hack/test.sh starts it. -->
    <profile>
      <id>cluster</id>
      <properties>
        <tests.excluded />
      </properties>
      <build>
        <plugins>
          <plugin>
            <artifactId>maven-surefire-plugin</artifactId>
            <configuration>
              <groups>cluster</groups>
              <jvm>${maven.multiModuleProjectDirectory}/hack/cluster/bin/java</jvm>
            </configuration>
          </plugin>
        </plugins>
      </build>
    </profile>
  </profiles>
</project>
