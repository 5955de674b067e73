# `litetap serve`. See docs/installing.md.
FROM node:22-slim AS build
WORKDIR /source
COPY . .
RUN npm ci && npm pack
# The clients of the optional stores, such as: --build-arg CLIENTS=@google-cloud/storage
ARG CLIENTS=
RUN npm install --prefix /opt/litetap /source/litetap-*.tgz $CLIENTS

FROM node:22-slim
COPY --from=build /opt/litetap /opt/litetap
ENV PATH=/opt/litetap/node_modules/.bin:$PATH
USER 1000:1000
EXPOSE 8080
HEALTHCHECK --start-period=60s CMD ["node", "-e", "fetch('http://127.0.0.1:8080/healthz').then((r) => process.exit(r.ok ? 0 : 1), () => process.exit(1))"]
ENTRYPOINT ["litetap", "serve", "--host=0.0.0.0"]
