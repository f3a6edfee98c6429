FROM node:22-slim AS build
WORKDIR /opt/clockwork
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts
COPY tsconfig.json ./
COPY scripts scripts
COPY src src
RUN npm run build && npm prune --omit=dev --ignore-scripts

FROM node:22-slim
COPY --from=build /opt/clockwork/node_modules /opt/clockwork/node_modules
COPY --from=build /opt/clockwork/dist /opt/clockwork/dist
COPY package.json /opt/clockwork/
COPY bin /opt/clockwork/bin
# The default store is .clockwork/ beside the clock file: the one place in /app that the clock may write.
RUN ln -s /opt/clockwork/bin/clockwork.js /usr/local/bin/clockwork \
  && install -d -o node -g node -m 700 /app/.clockwork
WORKDIR /app
COPY examples/clock.ts ./
# Name the volume, as in `-v clock:/app/.clockwork`, or each new container starts with no state.
VOLUME /app/.clockwork
# The image's `node` user, by number so that Kubernetes can tell that it is not root.
USER 1000:1000
ENV NODE_ENV=production CLOCKWORK_HTTP=0.0.0.0:8080
EXPOSE 8080
HEALTHCHECK --interval=30s --timeout=5s --start-period=15s \
  CMD ["node", "-e", "fetch('http://127.0.0.1:' + process.env.CLOCKWORK_HTTP.split(':').pop() + '/healthz').then((r) => process.exit(r.ok ? 0 : 1), () => process.exit(1))"]
# No shell and no npm in between, so `docker stop` signals the clock itself.
ENTRYPOINT ["node", "/opt/clockwork/bin/clockwork.js"]
CMD ["clock.ts"]
