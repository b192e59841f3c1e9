FROM python:3.11.13-slim-bookworm

WORKDIR /src
COPY pyproject.toml requirements.txt README.md LICENSE ./
COPY models models
COPY streams streams
# As constraints, the lock pins what pvwatch needs and leaves out the development tools.
RUN python -m venv /opt/pvwatch \
 && /opt/pvwatch/bin/pip install --no-cache-dir --constraint requirements.txt .

# A new volume mounted on /data takes its owner from the image.
RUN useradd --uid 10001 --no-create-home pvwatch && install -d -o pvwatch /data
USER 10001
WORKDIR /data
ENV PATH=/opt/pvwatch/bin:$PATH PYTHONUNBUFFERED=1
CMD ["pvwatch", "worker"]
