# Compose 1 ignores pull_policy, and pulls any missing image that it cannot build.
# This build is there to stop that, and only fails.
FROM scratch
COPY ["Docker has no image ohmesh: build it with `ohmesh image`", "/"]
