# Bun compiles for either architecture from the builder's own, so nothing is emulated.
FROM --platform=$BUILDPLATFORM oven/bun:1.4.5 AS build
WORKDIR /src
COPY package.json bun.lock ./
# The development packages are installed too, since one of them has Bun's licence notice.
# Without its install script, the bun dependency leaves a stub there that would hide the image's own Bun.
RUN bun install --frozen-lockfile --ignore-scripts && rm -r node_modules/.bin
COPY tsconfig.json ./
COPY gen gen
COPY src src
COPY deploy/chart/crds deploy/chart/crds
COPY deploy/notices.ts deploy/
RUN bun deploy/notices.ts > /THIRD-PARTY-NOTICES
ARG TARGETARCH
RUN bun run compile --target "bun-linux-$([ "$TARGETARCH" = arm64 ] && echo arm64 || echo x64)" --outfile /x-pdb

# The executable needs glibc and nothing else.
FROM gcr.io/distroless/base-nossl-debian13:nonroot
COPY --from=build /x-pdb /x-pdb
COPY LICENSE /licenses/LICENSE
COPY --from=build /THIRD-PARTY-NOTICES /licenses/THIRD-PARTY-NOTICES
USER 65532:65532
ENTRYPOINT ["/x-pdb"]
