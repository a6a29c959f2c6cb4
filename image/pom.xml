<?xml version="1.0" encoding="UTF-8"?>
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <parent>
    <groupId>io.larder</groupId>
    <artifactId>larder-parent</artifactId>
    <version>0.1.0</version>
  </parent>
  <artifactId>larder-image</artifactId>
  <description>The one image for every role: dist on a base that has Java.</description>

  <properties>
    <image.name>larder:${project.version}</image.name>
  </properties>

  <build>
    <plugins>
      <plugin>
        <groupId>com.google.cloud.tools</groupId>
        <artifactId>jib-maven-plugin</artifactId>
        <version>3.5.2</version>
        <configuration>
          <from>
            <image>${image.base}</image>
          </from>
          <to>
            <image>${image.name}</image>
          </to>
          <container>
            <entrypoint>/opt/larder/bin/larder</entrypoint>
            <user>65532:65532</user>
          </container>
          <extraDirectories>
            <paths>
              <path>
                <from>${project.basedir}/../dist</from>
                <into>/opt/larder</into>
                <includes>bin/*,lib/*</includes>
              </path>
            </paths>
            <permissions>
              <permission>
                <file>/opt/larder/bin/*</file>
                <mode>755</mode>
              </permission>
            </permissions>
          </extraDirectories>
          <outputPaths>
            <tar>${project.basedir}/../dist/image.tar</tar>
          </outputPaths>
        </configuration>
      </plugin>
    </plugins>
  </build>
</project>
