FROM maven:3-eclipse-temurin-17 AS build
WORKDIR /src
COPY . .
RUN mvn --batch-mode --quiet package

FROM eclipse-temurin:17-jre
COPY --from=build /src/target/my_project.jar /my_project.jar
CMD ["java", "-jar", "/my_project.jar"]
