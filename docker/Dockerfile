# One image for the Prefect server, the Dask scheduler, the workers and the runner.
FROM python:3.11-slim AS wheel
WORKDIR /source
COPY . .
RUN pip wheel --no-deps --wheel-dir /wheel .

# The layers go from the least to the most often changed, so a change to the source rebuilds only the last.
FROM python:3.11-slim
ENV PATH=/opt/venv/bin:$PATH PIP_NO_CACHE_DIR=1 PYTHONUNBUFFERED=1 DO_NOT_TRACK=1 PREFECT_SERVER_ANALYTICS_ENABLED=false
# A new volume takes its owner from the folder that it is mounted on.
RUN useradd --create-home --uid 1000 mortality && install -d -o mortality -g mortality /results
WORKDIR /opt/install
COPY constraints.txt .
# PyPI's torch brings several GB of CUDA, so the CPU build goes in first.
RUN python -m venv /opt/venv \
    && pip install --constraint constraints.txt --no-deps --index-url https://download.pytorch.org/whl/cpu torch
COPY pyproject.toml .
RUN python -c "import tomllib; project = tomllib.load(open('pyproject.toml', 'rb'))['project']; \
print(*project['dependencies'], *project['optional-dependencies']['s3'], sep='\n')" > requirements.txt
RUN pip install --constraint constraints.txt --requirement requirements.txt
COPY --from=wheel /wheel .
RUN pip install --no-deps ./*.whl
USER mortality
WORKDIR /home/mortality
CMD ["mortality", "--help"]
