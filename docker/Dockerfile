# Any base will do that has Python 3.11 or later as `python`, with pip, venv and useradd.
ARG BASE_IMAGE=python:3.12-slim

FROM $BASE_IMAGE AS build
WORKDIR /source
COPY pyproject.toml requirements.lock README.md ./
COPY alembic alembic
COPY service service
RUN python -m venv --without-pip /opt/evenhand \
    && pip --python /opt/evenhand/bin/python install --no-cache-dir --constraint requirements.lock .

FROM $BASE_IMAGE
RUN useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin evenhand \
    && install --directory --owner evenhand /data
COPY --from=build /opt/evenhand /opt/evenhand
ENV PATH=/opt/evenhand/bin:$PATH EVENHAND_DATA_DIR=/data
USER 10001
EXPOSE 8000
CMD ["evenhand", "serve", "--host", "0.0.0.0", "--port", "8000"]
